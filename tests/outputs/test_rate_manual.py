"""The printed manual, read as a person would read it."""

import re
import shutil
import subprocess
from datetime import date
from html import unescape

import numpy as np
import pandas as pd
import pytest
from builders import claims_for, grid

import geoterr as gt
from geoterr.outputs import manual
from geoterr.outputs.drawing.picture import MapPicture

pytestmark = pytest.mark.filterwarnings("ignore::geoterr.DataWarning")
COVERAGES = ["BI", "COLL", "COMP", "MED", "PD", "UM"]
FILING = {"serff_number": 123, "company": '<i>A</i> & "B" {{ 1 }}', "effective": date(2027, 7, 1)}


@pytest.fixture(scope="module")
def index():
    codes = np.sort(np.random.default_rng(0).choice(np.r_[1001:1200, 1300:1500], 64, replace=False))
    units = grid(8).set_axis(pd.Index([f"{code:05d}" for code in codes], name="unit"))
    rows = claims_for(units, periods=1, coverages=COVERAGES)
    strays = rows.head(3).assign(unit=["01250", "01000-1234", "99999"])
    study = gt.Study(units, pd.concat([rows, strays]), crosswalk={"01299": units.index[5]})
    return gt.Massachusetts().fit(study)


@pytest.fixture
def no_map(monkeypatch):
    monkeypatch.setattr(manual, "map_picture", lambda *_, **__: MapPicture("data:,", 1, "", ""))


def listed_under(page, name):
    """The rows of a section by their first cell, each as a dict by heading."""
    section, rows = re.split("<h[23]", page.partition(f'id="{name}"')[2])[0], {}
    for table in re.findall("<table>(.*?)</table>", section, re.DOTALL):
        headings, *lines = (
            [unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[hd].*?</t[hd]>", line)]
            for line in re.findall("<tr>(.*?)</tr>", table)
        )
        for line in lines:
            rows.setdefault(line[0].rstrip("*"), {}).update(zip(headings, line, strict=True))
    return rows


def reader_of(page):
    names = ("factors", "definitions", "other", "transitions")
    factors, listed, patterns, transitions = (listed_under(page, name) for name in names)

    def price(code):
        if code not in listed:
            if f"{code[:3]}##" not in patterns:
                return None
            alike = [other for other in listed if other[:-1] == code[:-1]]
            votes = [listed[other]["Territory"] for other in alike]
            beside = patterns[f"{code[:3]}##"]["Rate as"].rstrip("*")
            code = alike[votes.index(max(votes, key=votes.count))] if alike else beside
        row = factors[listed[code]["Territory"]] if factors else listed[code]
        eased = transitions[code] if listed[code]["Location"].endswith("*") else {}
        return [float(row[c]) * float(eased.get(c, eased.get("Factor", 1))) for c in COVERAGES]

    return price


@pytest.mark.parametrize("kind", ["unrounded", "capped", "each coverage", "each unit"])
def test_a_reader_gets_exactly_what_rate_gives(index, no_map, kind):
    plan = gt.Bands(6).group(index)
    if kind == "capped":
        plan = gt.limit(plan, decimals=3)
    if kind in ("capped", "each coverage"):
        old = gt.Bands(2).group(index)
        plan = gt.revise(plan, old, max_increase=0.05, each_coverage=kind != "capped")
        assert (plan.transition != 1).any()
    if kind == "each unit":
        plan = gt.Assigned(pd.Series(range(1, 65), index.units.index)).group(index)
    page = manual.manual_page(plan)
    price, codes = reader_of(page), [f"{code:05d}" for code in range(1000, 1500)]
    rated = plan.rate(codes, unknown="default")
    assert [price(code) for code in codes] == rated[COVERAGES].to_numpy().tolist()
    assert price("01500") is price("00999") is None
    known = {k: row["Rate as"].rstrip("*") for k, row in listed_under(page, "known").items()}
    assert known == rated["rated_as"][["01000", "01250"]].to_dict()
    assert re.search("does not rate</h3>\n<p>99999</p>", page)


def test_every_printed_page_has_the_filing_and_its_headings(
    index, tmp_path, open_page, monkeypatch
):
    if shutil.which("pdftotext") is None:
        pytest.skip("pdftotext is not on PATH")
    monkeypatch.setattr(manual, "_DIGITS_ACROSS", 25)
    gt.save(gt.Bands(3).group(index), tmp_path, outputs="manual", filing=FILING)
    page = open_page(tmp_path / "manual.html")
    assert page.eval_on_selector("img", "image => image.naturalWidth") > 500
    page.pdf(path=tmp_path / "manual.pdf")
    text = subprocess.check_output(
        ["pdftotext", "-layout", tmp_path / "manual.pdf", "-"], text=True
    )
    pages = [" ".join(each.split()) for each in text.split("\f")[:-1]]
    assert len(pages) > 3
    for each in pages:
        assert each.startswith(FILING["company"])
        assert "Effective: 2027-07-01 SERFF number: 123" in each
        assert re.search("Location|Pattern", each) or not re.search(r"\b01\d{3}\b", each)


def test_the_filing_and_the_other_ids_are_saved_with_the_plan(index, tmp_path, no_map):
    plan = gt.Bands(3).group(index)
    with pytest.warns(gt.DataWarning, match="Before filing, round them"):
        gt.save(plan, tmp_path / "a", outputs=["manual", "plan"], filing=FILING)
    gt.save(again := gt.load(tmp_path / "a"), tmp_path / "b", outputs="manual")
    first, second = ((tmp_path / name / "manual.html").read_text("utf-8") for name in "ab")
    assert first == second
    assert gt.limit(again, decimals=2).filing["effective"] == "2027-07-01"
    gt.save(again, tmp_path / "b", outputs="manual", filing={})
    assert "2027-07-01" not in (tmp_path / "b" / "manual.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("filing", "message"),
    [
        ("Acme", "takes a dict"),
        ({"efective": "2027-07-01"}, "Did you mean 'effective'"),
        ({"effective": "07/01/2027"}, "must be a date"),
        ({"effective": "2027-02-30"}, "must be a date"),
        ({"effective": pd.NaT}, "cannot be NaT"),
        ({"company": " "}, "cannot be"),
        ({"company": ["A"]}, "cannot be"),
        ({"company": "A", "Company": "B"}, "twice"),
        ({3: "A"}, "needs a name"),
        ({"remarks": "a" * 600}, "Shorten 'remarks'"),
    ],
)
def test_bad_details_are_refused_before_anything_is_written(index, tmp_path, filing, message):
    with pytest.raises(gt.InputError, match=message):
        gt.save(gt.Bands(1).group(index), tmp_path / "out", filing=filing)
    assert not (tmp_path / "out").exists()
