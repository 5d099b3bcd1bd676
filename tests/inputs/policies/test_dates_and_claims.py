import warnings
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

import geoterr as gt
from geoterr.inputs.tables import delimited, load

AS_OF = date(2025, 5, 20)
DAY = timedelta(days=1)


def summed(policies, **options):
    """The experience, its reconciliation (checked to add up) and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gt.DataWarning)
        experience = gt.aggregate(policies, id="zip", **options)
    lines = pd.DataFrame(experience.attrs["reconciliation"])
    np.testing.assert_allclose(lines.iloc[:-1].sum(), lines.loc["used"], atol=1e-9)
    amounts = list(lines.columns[1:])
    np.testing.assert_allclose(experience[amounts].sum(), lines.loc["used", amounts])
    return experience, lines, " ".join(str(each.message) for each in caught)


def table(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header)


def by_year(experience, name="exposure"):
    return experience.groupby("period")[name].sum().to_dict()


@pytest.fixture(scope="module")
def export():
    """Simulated terms that renew, move and cancel, and claims from any time and policy."""
    rng, terms = np.random.default_rng(3), []
    for number in range(40):
        start = date(2022, 11, 1) + int(rng.integers(800)) * DAY if number else date(2024, 2, 29)
        months = int(rng.choice([6, 12, 24], p=[0.4, 0.5, 0.1]))
        for _ in range(rng.integers(1, 4)):
            end, unit = start + relativedelta(months=months), f"0100{rng.integers(4)}"
            cancel = start + int(rng.integers(400)) * DAY if rng.random() < 0.25 else None
            for coverage in ["BI", "PD"][: rng.integers(1, 3)]:
                terms.append((f"P{number}", unit, coverage, start, end, cancel))
            start = end
    names = ["Policy No", "zip", "coverage", "Eff Date", "Exp Date", "Cancel Date"]
    claims = {
        "PolicyNumber": [f"P{number}" for number in rng.integers(44, size=400)],
        "Date of Loss": [date(2022, 11, 1) + int(n) * DAY for n in rng.integers(1100, size=400)],
        "Coverage": rng.choice(["bi", "PD"], 400),
        "Incurred": rng.gamma(1, 3000, 400).round(2),
    }
    return pd.DataFrame(terms, columns=names), pd.DataFrame(claims)


@pytest.fixture(scope="module")
def day_by_day(export):
    terms, claims = export
    sums, covered = {name: Counter() for name in ("exposure", "claims", "losses", "squares")}, {}
    for policy, unit, coverage, start, end, cancel in terms.itertuples(index=False):
        day, years = start, 0
        while day < min(end, cancel or end) and day <= AS_OF:
            years += day >= start + relativedelta(years=years + 1)
            length = start + relativedelta(years=years + 1) - (start + relativedelta(years=years))
            covered[policy, coverage, day] = cell = (unit, str(day.year), coverage)
            sums["exposure"][cell] += 1 / length.days
            day += DAY
    for policy, day, coverage, cost in claims.itertuples(index=False):
        if cell := covered.get((policy, coverage.upper(), day)):
            for name, amount in (("claims", 1), ("losses", cost), ("squares", cost**2)):
                sums[name][cell] += amount
    return pd.DataFrame(sums).fillna(0).sort_index()


def dated(frame, spell):
    columns = [name for name in frame if "Date" in name]
    return frame.assign(**{c: [day and spell(day) for day in frame[c]] for c in columns})


SPELLINGS = {
    "objects": lambda day: day,
    "timestamps": lambda day: pd.Timestamp(day, tz="Asia/Tokyo"),
    "us": lambda day: f"{day.month}/{day.day}/{day:%y} 12:01 AM",
    "day first": lambda day: f"{day:%d.%m.%Y}",
    "sas": lambda day: f"{day:%d%b%Y}:00:00:00".upper(),
    "compact": lambda day: int(f"{day:%Y%m%d}"),
    "excel": lambda day: (day - date(1899, 12, 30)).days + 0.25,
}


def assert_as_counted(experience, day_by_day):
    found = experience.set_index(["unit", "period", "coverage"])
    assert found.index.tolist() == day_by_day.index.tolist()
    np.testing.assert_allclose(found, day_by_day, rtol=1e-9)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_exposure_and_claims_are_those_of_a_count_day_by_day(export, day_by_day, spelling):
    terms, claims = (dated(frame, SPELLINGS[spelling]) for frame in export)
    assert_as_counted(summed(terms, claims=claims, as_of=AS_OF)[0], day_by_day)


@pytest.mark.parametrize("route", ["csv", "parquet", "dask", "workbook"])
def test_every_route_gives_that_count(export, day_by_day, route, tmp_path, monkeypatch):
    monkeypatch.setattr(load, "CHUNK_ROWS", 70)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 2000)
    terms, claims = export[0].sample(frac=1, random_state=0), export[1]
    options = {"claims": claims, "as_of": "2025-05-20"}
    source = tmp_path / f"terms.{route}"
    if route == "csv":
        dated(terms, SPELLINGS["day first"]).to_csv(source, index=False)
    elif route == "parquet":
        terms.to_parquet(source)
    elif route == "dask":
        source = pytest.importorskip("dask.dataframe").from_pandas(terms, npartitions=3)
    else:
        source = tmp_path / "book.xlsx"
        with pd.ExcelWriter(source) as book:
            terms.to_excel(book, sheet_name="Terms", index=False)
            claims.to_excel(book, sheet_name="Claims", index=False)
        options |= {"claims": source, "sheet": "Terms", "claim_sheet": "Claims"}
    assert_as_counted(summed(source, **options)[0], day_by_day)


def test_every_claim_is_accounted_for_and_capped_by_itself():
    terms = table("""policy,zip,coverage,effective,expiration,cancelled
        9,,BI,2023-01-01,2024-01-01,
        007,A,BI,2023-01-01,2024-01-01,2023-07-01 8,B,BI,2023-01-01,2025-01-01,""")
    claims = table("""policy,claim_no,coverage,date,amount
        7,1,BI,2023-06-30,900 7,1,BI,2023-06-30,300 7,2,BI,2023-01-01,10 7,3,BI,2023-07-01,1
        7,4,PD,2023-02-02,2 6,5,BI,2023-02-02,4 ,6,BI,2023-02-02,8 8,7,BI,2024-01-01,16
        9,8,BI,2023-02-02,32""")
    _, lines, said = summed(terms, claims=claims, as_of="2023-12-31", cap=1000, spread=False)
    assert lines["losses"].to_dict() == {
        "read": 1273, "no id": -32, "canceled": 0, "after as_of": -16, "not in force": -1,
        "no policy": -12, "no such coverage": -2, "over the cap": -200, "used": 1010,
    }  # fmt: skip
    assert lines["claims"][["read", "used"]].tolist() == [8, 2]
    assert lines["exposure"][["canceled", "after as_of"]].tolist() == pytest.approx(
        [-184 / 365, -1]
    )
    assert "(rows 5, 6; policy 6, (blank))" in said


def test_claims_with_no_date_follow_the_exposure_of_the_whole_term():
    terms = table("""zip,start_date,end_date,written_exposure,earned_exposure,claims,losses
        A,2023-10-01,2024-04-01,1.5,9,1,5000""")
    experience, _, said = summed(terms, as_of="2024-01-31", cap=1000, spread=False)
    assert by_year(experience) == pytest.approx({"2023": 1.5 * 92 / 183, "2024": 1.5 * 31 / 183})
    for name, whole in (("claims", 1), ("losses", 1000), ("losses_squared", 1e6)):
        assert experience[name].tolist() == pytest.approx([whole * 92 / 123, whole * 31 / 123])
    assert "follow the exposure" in said
    assert by_year(summed(terms.drop(columns="written_exposure"))[0]) == {"all": 9}


def test_a_claim_with_no_date_in_its_own_table_follows_all_the_policys_terms():
    terms = table("""policy,zip,effective,expiration
        0,A,2021-01-01,2022-01-01 0,B,2022-01-01,2025-01-01""")
    experience, _, said = summed(terms, claims=table("policy 0"))
    assert (experience["claims"].tolist(), "followed the exposure" in said) == ([0.25] * 4, True)
    experience = summed(terms, claims=table("policy,accident_year 0,2023 0,2021 0,2019"))[0]
    assert experience["claims"].tolist() == [1, 0, 1, 0]


def test_a_rows_own_loss_date_sets_its_year_and_stands_for_a_count():
    terms = table("""policy,zip,effective,expiration,loss_date,paid
        1,A,2022-07-01,2023-07-01,2023-02-01,50 1,A,2022-07-01,2023-07-01,2022-08-01,20
        2,A,2022-07-01,2023-07-01,2023-07-01,70 3,A,2022-07-01,2023-07-01,,0""")
    experience, lines, _ = summed(terms)
    assert by_year(experience, "losses") == {"2022": 20, "2023": 50}
    assert lines.loc["used"].tolist() == pytest.approx([3, 3, 2, 70])


def test_cars_share_a_claim_unless_it_names_one_and_a_reversal_gives_its_share_back():
    terms = table("""policy,vin,zip,effective,expiration,exposure
        1,x,A,2021-01-01,2022-01-01,1 1,y,B,2021-01-01,2022-01-01,1
        1,y,B,2021-10-20,2022-01-01,-0.2 1,y,C,2021-10-20,2022-01-01,0.2""")
    claims = table("policy,vin,loss_date 1,,2021-03-01 1,y,2021-11-01")
    experience, _, said = summed(terms, claims=claims, as_of="2021-12-31")
    assert experience["claims"].tolist() == [0.5, 0.5, 1]
    assert "shared the claim" in said


def test_policies_with_a_year_and_no_dates_take_that_years_claims():
    rows = table("policy,zip,year,exposure,claims 1,A,2022,1,5 1,B,2023,0.5,5")
    claims = table("Contract,When 1,2023-03-01 1,2021-01-01")
    options = {"claim_columns": {"policy": "Contract"}, "columns": {"loss_date": "When"}}
    experience, lines, said = summed(rows, claims=claims, **options)
    assert experience[["exposure", "claims"]].to_numpy().tolist() == [[1, 0], [0.5, 1]]
    assert (lines["claims"]["not in force"], "own 'claims' was not used" in said) == (-1, True)


def test_terms_that_end_on_their_last_day_and_terms_with_no_end():
    terms = table("""zip,effective,expiration,cancel_date,claims
        A,2023-01-01,2023-12-31,1900-01-01,0 B,2023-01-01,9999-12-31,,0 C,2024-01-01,,2024-01-02,0
        Total,,,,0""")
    experience, _, said = summed(terms, as_of="2024-12-31")
    assert experience["exposure"].tolist() == pytest.approx([1, 1, 1, 1 / 366])
    assert "still in force (row 1)" in said


@pytest.mark.parametrize(
    "headers",
    [
        "PeriodStart,PeriodEnd,cancelled,CancellationDate",
        "inception,Date_Expired,status,termination_date",
        "POL_EFF_DT,POL_EXP_DT,policy_year,CNCL_DT",
    ],
)
def test_dates_are_known_by_their_usual_headers(headers):
    terms = table(f"zip,claims,vehicles,{headers} A,0,2,2021-01-01,2022-01-01,2021,2021-03-15")
    experience, _, said = summed(terms)
    assert by_year(experience) == pytest.approx({"2021": 73 / 365})
    assert "'vehicles' was not used" in said


TERMS = "policy,zip,coverage,effective,expiration,claims "
ONE = "1,A,BI,2023-01-01,2024-01-01,0"


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,A,BI,2023-02-30,2024-01-01,0", {}, "row 0: 'effective' holds '2023-02-30'"),
        ("1,A,BI,,2024-01-01,0", {}, "'effective' has no real date"),
        ("1,A,BI,2024-01-01,2023-01-01,0", {}, "'expiration' is before 'effective'"),
        ("1,A,BI,2023-01-01,,0", {}, "with as_of="),
        ("1,A,BI,01/07/2023,01/07/2024,0", {}, "Give dayfirst="),
        ("1,A,BI,13/07/2023,07/13/2024,0", {}, "the day first .* the month first"),
        ("1,A,BI,13/07/2023,13/07/2024,0", {"dayfirst": False}, "not a date"),
        (ONE, {"as_of": "2023"}, "must be a date"),
        (ONE, {"as_of": "2020-01-01"}, "No policy has earned"),
        (ONE, {"claims": "claims"}, "own column of claim counts"),
        (ONE, {"claims": table("policy X1")}, "No claim in"),
        (ONE, {"claims": table("policy,claims 1,950")}, "too large to be a count"),
        (ONE, {"claims": table("ref 1")}, "no column of policy numbers"),
        (ONE, {"claims": table("policy,loss_date 1,soon")}, "'soon', which is not a date"),
        (f"{ONE} {ONE.replace('BI', 'PD')}", {"claims": table("policy 1")}, "than one coverage"),
    ],
)
def test_what_cannot_be_earned_or_joined_is_refused(rows, options, message):
    with pytest.raises(gt.InputError, match=message):
        summed(table(TERMS + rows), **options)


@pytest.fixture(scope="module")
def cars():
    """Simulated cars by year and coverage, and their claims."""
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"policy_id": np.repeat(np.arange(1, 151), rng.integers(1, 4, 150))})
    rows["make"] = rows.groupby("policy_id").cumcount()
    rows["zip"], rows["exposure"] = "Z" + (rows["policy_id"] % 5).astype(str), 1.0
    rows = rows.merge(table("year,coverage 2022,BI 2022,PD 2023,BI"), how="cross")
    rows["claims"] = rng.poisson(0.4, len(rows))
    claims = rows.loc[rows.index.repeat(rows["claims"]), []]
    claims["losses"] = rng.gamma(1, 900, len(claims)).round(2)
    claims["adjuster"] = rng.choice(["Ng", "Roy", "Diaz"], len(claims))
    truth = rows.join(claims.groupby(level=0)["losses"].sum()).fillna(0)
    return truth, rows.join(claims).fillna({"losses": 0}).sample(frac=1, random_state=1)


@pytest.mark.parametrize("route", ["whole count", "one each", "file", "dask"])
def test_rows_that_a_join_repeated_are_counted_once(cars, route, tmp_path, monkeypatch):
    truth, source = cars
    if route == "one each":
        source = source.assign(claims=source["claims"].clip(upper=1)).fillna({"adjuster": "nobody"})
    elif route == "file":
        monkeypatch.setattr(load, "CHUNK_ROWS", 500)
        monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 9000)
        source.reset_index(drop=True).to_csv(source := tmp_path / "joined.csv")
    elif route == "dask":
        source = pytest.importorskip("dask.dataframe").from_pandas(source, 3, sort=False)
    experience, lines, said = summed(source)
    amounts = ["exposure", "claims", "losses"]
    expected = truth.groupby(["zip", "year", "coverage"])[amounts].sum()
    np.testing.assert_allclose(experience[amounts], expected)
    assert (lines["rows"]["used"], "'policy_id'" in said) == (len(truth), True)


@pytest.mark.parametrize("hidden", [[], ["make"]])
def test_cars_coverages_and_renewals_stay_and_a_doubtful_join_is_named(cars, hidden):
    truth, joined = (rows.drop(columns=hidden) for rows in cars)
    experience, _, said = summed(truth)
    assert (experience["exposure"].sum(), said) == (len(truth), "")
    assert summed(joined, columns={"policy": None})[0]["exposure"].sum() == len(joined)
    assert summed(joined)[0]["exposure"].sum() == len(truth)
    experience, _, said = summed(joined.assign(claims=joined["claims"].clip(upper=1)))
    kept = (experience["exposure"].sum(), "each was counted" in said)
    assert kept == ((len(joined), True) if hidden else (len(truth), False))


def test_a_claim_given_to_every_car_is_named_and_a_reversal_is_no_join():
    rows = table("""policy,vin,zip,exposure,claim_id,claims,losses
        1,x,A,1,77,1,50 1,y,A,1,77,1,50 2,z,A,1,,0,0""")
    assert "One 'claim_id' is on several rows" in summed(rows)[2]
    rows = table("policy,zip,exposure,claims 1,A,1,1 1,A,-1,-1 1,A,1,1 2,A,1,0")
    experience, _, said = summed(rows, columns={"period": None})
    assert (experience["exposure"].sum(), said) == (2, "")
