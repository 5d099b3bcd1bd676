"""Ordinary files that could be read wrongly without a word."""

import numpy as np
import pandas as pd
import pytest

import geoterr as gt

NO_COVERAGE = {"coverage": None}
JOINED = pd.DataFrame(
    {"zip": "02101", "year": 2022, "exposure": 1.0, "claim_id": ["a", "b", None]}
).assign(claims=[1, 1, 0], losses=[300, 800, 0])
DATED = pd.DataFrame(
    {"policy": [7], "zip": "02101", "start": "2021-04-01", "end": "2022-04-01", "claims": 0}
)


@pytest.mark.parametrize("header", ["Policy Reference", "PolNb", "Certificate No"])
def test_a_join_is_known_under_other_headers(header):
    with pytest.warns(gt.DataWarning, match="A join to the claims"):
        summed = gt.aggregate(JOINED.assign(**{header: ["A", "A", "B"]}), columns=NO_COVERAGE)
    assert summed["exposure"].sum() == 2


def test_a_join_that_cannot_be_undone_is_pointed_out():
    with pytest.warns(gt.DataWarning, match="no column of policy numbers"):
        gt.aggregate(JOINED.assign(account=["A", "A", "B"]), columns=NO_COVERAGE)
    with pytest.warns(gt.DataWarning, match=r"repeat the 'policy'.*\(row 1\).*use aggregate"):
        gt.read_experience(JOINED.assign(policy=["A", "A", "B"]))


def test_claim_numbers_are_not_suggested_as_the_count():
    with pytest.raises(gt.InputError, match="'claim_id' seems to hold claim numbers"):
        gt.aggregate(JOINED.drop(columns="claims"))


@pytest.mark.parametrize(
    ("beside", "years", "said"),
    [
        (["Manufacturer", "Model Name"], 5, "taken for a model year"),
        (["VIN"], 9, "may be the age"),
        ([], 25, "may be the age"),
    ],
)
def test_a_year_that_may_be_the_cars_is_pointed_out(beside, years, said):
    book = pd.DataFrame({"zip": "02101", "Year": 1999 + np.arange(years), "exposure": 1.0})
    with pytest.warns(gt.DataWarning, match=said):
        gt.aggregate(book.assign(claims=0, **dict.fromkeys(beside, "x")), columns=NO_COVERAGE)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"CAN_DT": "2021-06-01"}, "If 'CAN_DT' is that date"),
        ({"cancel_date": "2021-06-01", "Reinstated": "2021-06-09"}, "stayed canceled"),
        ({"veh_count": 2}, "'veh_count' was not used"),
        ({"exposure": 1.0}, "To earn it by calendar year"),
    ],
)
def test_a_column_that_bears_on_earning_is_pointed_out(more, said):
    with pytest.warns(gt.DataWarning, match=said):
        gt.aggregate(DATED.assign(**more), columns=NO_COVERAGE)


def test_a_part_year_is_explained():
    with pytest.warns(gt.DataWarning, match="59 days.*about 16% of a year's.*'2021-12-31'"):
        gt.aggregate(DATED, as_of="2022-02-28")


def test_claims_whose_amounts_were_not_found_are_pointed_out():
    claims = pd.DataFrame({"policy": [7], "loss_date": "2021-05-05", "Gross": 900})
    with pytest.warns(gt.DataWarning, match="gave no losses, and 'Gross'"):
        gt.aggregate(DATED.drop(columns="claims"), claims=claims, as_of="2021-12-31")


def test_a_total_may_be_rounded_further_than_its_parts():
    years = ["2021", "2022", "2023", "NULL"]
    table = pd.DataFrame({"zip": "02101", "year": years, "exposure": [211.3, 187.9, 240.2, 639]})
    with pytest.warns(gt.DataWarning, match="total"):
        read = gt.read_experience(table.assign(claims=[13, 17, 22, 52]))
    assert read["period"].tolist() == years[:3]


def test_a_table_skipped_for_its_name_is_named(tmp_path):
    for name in ("2022.csv", "_2021.csv"):
        (tmp_path / name).write_text(f"zip,year,exposure,claims\n02101,{name[-8:-4]},90,4\n")
    with pytest.warns(gt.DataWarning, match="_2021.csv"):
        gt.read_experience(tmp_path)
