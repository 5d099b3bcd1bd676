import io
import warnings

import pandas as pd
import pytest

from geoterr import DataWarning, InputError
from geoterr.core.notes import Notes


def book(role, first, second):
    """Two columns that could play `role`: the first sums to 30, and the second to 70."""
    others = [name for name in ("exposure", "claims") if name != role]
    ones = "1," * len(others)
    header = ",".join(["zip", "year", "coverage", *others, first, second])
    return f"{header}|01001,2023,BI,{ones}10,31|01002,2023,BI,{ones}20,39"


@pytest.mark.parametrize(
    ("role", "better", "lesser"),
    [
        ("exposure", "Earned Exposure", "Written Exposure"),
        ("exposure", "Exposure", "Written Car Years"),
        ("exposure", "EarnedCarYrs", "In-force exposure"),
        ("exposure", "Earned House Years", "Exposure Amount"),
        ("exposure", "exposure", "Sum Insured"),
        ("exposure", "exposure", "Earned Premium"),
        ("losses", "Incurred", "Paid"),
        ("losses", "Total Incurred Loss Amt", "Paid Losses"),
        ("losses", "losses", "paid"),
        ("losses", "losses", "catastrophe_losses"),
        ("losses", "losses", "Loss Ratio"),
        ("claims", "Reported Claim Count", "Paid Claim Count"),
        ("claims", "claims", "open_claims"),
        ("claims", "claims", "Claim Number"),
        ("claims", "claims", "no_claims_bonus"),
    ],
)
def test_the_plainly_right_column_is_taken_quietly(either, role, better, lesser):
    for text, total in [(book(role, better, lesser), 30), (book(role, lesser, better), 70)]:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = either(text)
        assert result[role].sum() == total
        said = " ".join(Notes.carried_by(result))
        assert f"{role} from {better!r}" in said
        assert f"Not used: {lesser!r}" in said


@pytest.mark.parametrize(
    ("role", "first", "second"),
    [
        ("exposure", "Exposure", "Earned House Years"),
        ("exposure", "exposure", "ERN_VEH_YRS"),
        ("exposure", "Exposure", "Earned Car Months"),
        ("exposure", "Exposure", "Exposure.1"),
        ("exposure", "Car Years", "Car Years (2)"),
        ("exposure", "exposure", "exposure_y"),
        ("losses", "Incurred", "Ultimate Losses"),
        ("losses", "Losses", "Net Incurred"),
        ("losses", "Paid", "Case Incurred incl ALAE"),
        ("losses", "Claim Amount", "Paid"),
        ("claims", "Claims", "Claim Count"),
        ("claims", "Claims", "Number of Losses"),
    ],
)
def test_rivals_are_refused_until_one_is_named(either, role, first, second):
    with pytest.raises(InputError, match=f"could be {role}.*columns="):
        either(book(role, first, second))
    assert either(book(role, first, second), columns={role: second})[role].sum() == 70


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (book("losses", "Incurred", "Trended Losses"), "and not 'Trended Losses'"),
        (book("losses", "Paid", "Case Reserve"), "and not 'Case Reserve'"),
        ("zip,exposure,Claims,Claim Count|1,10,9000,3", "looks like money"),
        ("zip,Year,Report Yr,exposure,claims|1,2021,2021,9,1|1,2021,2022,7,2", "'Report Yr'"),
    ],
)
def test_a_doubtful_column_is_pointed_out(either, text, words):
    with pytest.warns(DataWarning, match=words):
        either(text)


@pytest.mark.parametrize(
    "text",
    [
        "zip,exposure,claims,losses,incurred|1,10,1,50,50.0",
        "zip,exposure,earned_car_months,claims|1,10,120,1",
        "zip,period,year,exposure,claims|1,2021Q1,2021,4,1|1,2021Q2,2021,6,1",
        "zip,zip3,zip4,Mailing ZIP,exposure,claims|01001,010,1234,02108,10,1",
        "zip,Risk ZIP,exposure,claims|01001,1001,10,1",
    ],
)
def test_a_rival_that_agrees_is_no_obstacle(either, text):
    assert either(text)["exposure"].sum() == 10


@pytest.mark.parametrize(
    ("text", "role"),
    [
        ("zip,period,year,exposure,claims|1,Q1,2021,4,1|1,Q1,2022,6,1", "period"),
        ("zip,coverage,peril,exposure,claims|1,250000,Fire,4,1|1,250000,Wind,6,1", "coverage"),
        ("ZIP,Property ZIP,exposure,claims|01001,02108,4,1", "unit"),
    ],
)
def test_rival_keys_are_refused(either, text, role):
    with pytest.raises(InputError, match=f"could be {role}"):
        either(text)


def test_a_frame_that_lost_its_row_of_years_is_refused(either):
    text = ",2020,,2021,\nZIP,Exposure,Claims,Exposure,Claims\n02108,40,1,44,2\n"
    with pytest.raises(InputError, match="Exposure, Exposure.1.*across the columns"):
        either(pd.read_csv(io.StringIO(text), header=1))


def test_a_bare_count_is_a_rival_only_to_money(either):
    assert either("zip,Exposure,Policies,Claims|1,93.5,100,5")["exposure"].sum() == 93.5
    for text in [
        "zip,Exposure,Policies,Claims|1,2e7,100,5",
        "zip,Exposure,Claims,Count|1,9,8000,5",
    ]:
        with pytest.raises(InputError, match="several columns"):
            either(text)


@pytest.mark.parametrize(
    ("text", "role", "header"),
    [
        ("zip,Exposure,Duration,Claims|1,2.5e7,100,5", "exposure", "Duration"),
        ("zip,Exposure,Incidents,Claims|1,100,5,9000", "claims", "Incidents"),
        ("zip,Exposure,Earned Car Year,Claims|1,120,100,5", "exposure", "Earned Car Year"),
        ("zip,exposure,claims,Paid,Incurred ex cat|1,100,5,700,900", "losses", "Incurred ex cat"),
    ],
)
def test_a_rival_in_unknown_words_is_refused(either, text, role, header):
    with pytest.raises(InputError, match=f"could be {role}.*{header}"):
        either(text)
    assert either(text, columns={role: header})[role].sum() in (100, 5, 900)


@pytest.mark.parametrize("better", ["Case Incurred", "Reported Loss", "Incurred to date"])
def test_incurred_in_other_words_is_taken_over_paid(either, better):
    assert either(book("losses", "Paid", better))["losses"].sum() == 70


def test_premium_and_a_lone_sum_insured_are_no_rivals(either):
    assert either("zip,Exposure,Earned,Claims|1,100,90000,5")["exposure"].sum() == 100
    assert either("zip,Exposure,Premium,Claims|1,2e7,90000,5")["exposure"].sum() == 2e7


@pytest.mark.parametrize("header", ["Claim #", "claim#", "Claim No", "Claim ID", "Claims #"])
def test_claim_numbers_are_never_summed(either, header):
    text = f"zip,exposure,{header}|01001,1,|01002,1,70412|01002,0.5,70413"
    with pytest.raises(InputError, match="claims"):
        either(text)
    if "s" not in header:
        text = f"zip,exposure,{header},claims|01001,1,,0|01002,1,70412,1"
        assert either(text)["claims"].sum() == 1


def test_a_number_sign_is_read_by_its_place_and_its_values(either):
    assert either("zip,exposure,Claim #|01001,250,12|01002,90,0")["claims"].sum() == 12
    assert either("zip,exposure,# Claims|01001,1,2|01002,1,0")["claims"].sum() == 2
    with pytest.raises(InputError, match="claim numbers"):
        either("zip,exposure,Claim #|01001,1,1|01002,1,2")
    for header in ("Loss #", "# Losses"):
        assert "losses" not in either(f"zip,exposure,claims,{header}|01001,9,1,1")


def test_a_model_year_is_no_period(either):
    cars = pd.DataFrame({"zip": "01001", "make": "Kia", "model": "Rio", "year": range(2001, 2021)})
    cars = cars.assign(exposure=1.0, claims=0)
    with pytest.warns(DataWarning, match="model year"):
        assert either(cars)["period"].tolist() == ["all"]
    assert either(cars.assign(policy_year=2023))["period"].tolist() == ["2023"]
    assert len(either(cars.assign(model_year=1999))) == 20
    assert len(either(cars, columns={"period": "year"})) == 20
    with pytest.raises(InputError, match="age of what is insured"):
        either(cars.drop(columns="model"))


@pytest.mark.parametrize("none", ["9999-12-31", "12/31/9999", "31DEC9999", "1900-01-01 00:00:00"])
def test_a_date_that_stands_for_none_leaves_the_others_dated(either, none):
    text = f"zip,date,exposure,claims|1,2021-12-31,50,2|1,2022-12-31,60,3|1,{none},1,0"
    with pytest.warns(DataWarning, match="stands for no date.*0.90% of exposure"):
        read = either(text)
    assert read.set_index(read["period"].str[:4])["exposure"].to_dict() == {"2021": 50, "2022": 61}
