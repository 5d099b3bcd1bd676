"""One column typed in several ways, and policies whose exposure is earned from dates."""

import numpy as np
import pandas as pd
import pytest

import geoterr as gt
from geoterr.joint.terms import class_settings
from geoterr.joint.variables import Remarks, Variable

QUICK = {"id": "zip", "method": gt.Massachusetts(), "max_turns": 1}


@pytest.fixture(scope="module")
def flagged(small_book):
    units, policies = small_book
    rows = policies.head(2500).drop(columns="losses")
    flag = (rows["fuel"] == "diesel").astype("boolean").mask(rows.index % 50 == 0)
    return units, rows.assign(flag=flag, band=np.where(rows["age"] < 30, 2.5, 10.0))


def spellings(rows):
    text = rows["flag"].astype("string")
    return [
        rows,
        rows.assign(flag=text.str.upper().fillna("NULL"), band=rows["band"].map("{:.3f}".format)),
        rows.assign(flag=rows["flag"].astype(float), band=rows["band"].astype(str)),
        rows.assign(flag=text.where(rows.index < 99, rows["flag"].astype("Int8").astype("string"))),
    ]


@pytest.mark.parametrize("classes", ["flag + band", "C(flag) + C(band)"])
def test_a_column_gives_one_answer_however_it_is_typed(flagged, classes, tmp_path):
    units, rows = flagged
    rows.to_csv(tmp_path / "book.csv", index=False)
    books = [tmp_path / "book.csv", *spellings(rows)]
    first = gt.fit_jointly(books[0], units, classes=classes, **QUICK)
    expected = first.predict(books[0]).to_numpy()
    assert expected.sum() == pytest.approx(rows["claims"].sum())
    for book in books[1:]:
        np.testing.assert_allclose(first.predict(book), expected)
    for book in books[-2:]:
        joint = gt.fit_jointly(book, units, classes=classes, **QUICK)
        np.testing.assert_allclose(joint.predict(rows), expected)


def test_a_column_may_have_a_name_that_python_keeps_for_itself(flagged):
    units, rows = flagged
    named = rows.rename(columns={"band": "class", "age": "in", "flag": "True"})
    ours = gt.fit_jointly(named, units, classes="C(`class`) + log(`in`):`True`", **QUICK)
    plain = gt.fit_jointly(rows, units, classes="C(band) + log(age):flag", **QUICK)
    np.testing.assert_allclose(ours.predict(named), plain.predict(rows))


def test_a_flag_that_is_compared_with_text_stays_text():
    settings = class_settings("I(flag == 'True') + I(`a b` != 'x'):age", None, "classes")
    assert settings.categories == {"flag", "a b"}


def test_dated_terms_fit_as_the_rows_of_each_year_would(flagged):
    dd = pytest.importorskip("dask.dataframe")
    units, rows = flagged
    rng = np.random.default_rng(0)
    terms = rows[["zip", "fuel"]].assign(policy=rows.index)
    days = rng.integers(1, 365, len(terms))
    terms["effective"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    terms["expiration"] = terms["effective"] + pd.Timedelta(days=365)
    claims = terms.loc[terms.index.repeat(rows["claims"]), ["policy", "effective"]]
    later = pd.to_timedelta(rng.integers(365, size=len(claims)), "D")
    claims["loss_date"] = claims.pop("effective") + later

    def year(number, exposure):
        counts = claims["policy"][claims["loss_date"].dt.year == number].value_counts()
        own = terms["policy"].map(counts).fillna(0)
        return terms[["zip", "fuel"]].assign(year=number, exposure=exposure, claims=own)

    by_hand = pd.concat([year(2021, 1 - days / 365), year(2022, days / 365)])
    expected = gt.fit_jointly(by_hand, units, classes="fuel", **QUICK)
    joint = gt.fit_jointly(dd.from_pandas(terms, 2), units, classes="fuel", claims=claims, **QUICK)
    pd.testing.assert_frame_equal(joint.classes, expected.classes)
    each_year = expected.predict(by_hand)
    np.testing.assert_allclose(joint.predict(terms), each_year.groupby(level=0).sum())
    np.testing.assert_allclose(joint.predict(terms, as_of="2021-12-31"), each_year[: len(terms)])


@pytest.mark.parametrize(
    ("fitted", "known"), [(["N", "Y"], True), (["f", "t"], True), (["F", "M"], False)]
)
def test_a_flag_fitted_as_letters_is_known_as_true_and_false(fitted, known):
    variable, remarks = Variable("young", pd.Index(fitted), fitted[1], True), Remarks()
    found = variable.conform(pd.Series(["False", "True"], dtype="category"), remarks)
    assert (found.tolist() == fitted, not remarks.notes()) == (known, known)
