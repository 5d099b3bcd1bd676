"""Reading a plan in force.

The files in ``stored/`` are exports of `made_up_plan` by earlier releases, a folder for each.
Users keep such files for years, so never rewrite them: add a folder when a format changes.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import claims_for, grid
from plan_builders import index_of

import geoterr as gt

STORED = sorted(Path(__file__).with_name("stored").glob("*/*"))
IDS = ["01001", "01002", "01003", "01004", "01005", "01006"]
TERRITORIES = ["1", "2", "1", "3", "3", "2"]
RELATIVITIES = [0.75, 1.0, 0.75, 1.25, 1.25, 1.0]


def made_up_plan():
    units = grid(2, 3).set_axis(pd.Index(IDS, name="unit"))
    rows = claims_for(units, periods=2).assign(exposure=1000.0)
    index = gt.Massachusetts("row").fit(gt.Study(units, rows))
    index.units["index"] = [0.7, 0.95, 0.8, 1.2, 1.3, 1.05]
    return gt.Bands(3).group(index)


@pytest.fixture(scope="module")
def plan():
    return made_up_plan()


def assert_reads_back(plan, source):
    revision = gt.revise(plan, source).revision
    assert not revision.derived
    assert revision.units["current_territory"].tolist() == TERRITORIES
    assert revision.units["current_relativity"].tolist() == pytest.approx(RELATIVITIES)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_exports_still_read_back(plan, path):
    assert_reads_back(plan, path)


def test_the_stored_exports_are_there():
    assert {"units.csv", "exhibits.xlsx", "plan.gpkg"} <= {path.name for path in STORED}


@pytest.mark.parametrize(
    "name",
    [
        *(f"units.{suffix}" for suffix in ("csv", "geojson", "shp", "parquet")),
        *(f"territories.{suffix}" for suffix in ("geojson", "shp", "parquet")),
        "plan.gpkg",
        "exhibits.xlsx",
    ],
)
def test_todays_exports_read_back_even_of_a_revision(plan, tmp_path, name):
    older = pd.DataFrame({"unit": IDS, "territory": list("aabbcc")})
    older["relativity"] = [0.5, 0.5, 1, 1, 1.5, 1.5]
    path = gt.export(gt.revise(plan, older), tmp_path / name)
    assert_reads_back(plan, path)
    assert_reads_back(plan, gt.read_plan(path))


def test_plans_frames_and_folders(plan, tmp_path):
    gt.export(plan, tmp_path / "units.csv")
    for source in (plan, plan.units, plan.territories, tmp_path):
        assert_reads_back(plan, source)


def written(tmp_path, text):
    (tmp_path / "old.csv").write_text(text, encoding="utf-8")
    return tmp_path / "old.csv"


def test_labels_stay_as_written_and_ids_are_matched(plan, tmp_path):
    text = "Zip Code;Terr;Factor\n1001;01;0,9\n1002;01;\n1003;NA;1,1\n1004;1.10;1,2\n1005;1.1;1,3\n"
    revised = gt.revise(plan, written(tmp_path, text + "1005;1.1;1,3\n1006;;\n"))
    units = revised.revision.units
    assert units["current_territory"].tolist()[:5] == ["01", "01", "NA", "1.10", "1.1"]
    assert units["current_relativity"].tolist()[:5] == [0.9, 0.9, 1.1, 1.2, 1.3]
    assert revised.revision.new_units == ("01006",)
    assert "Column 'Factor' was taken as the relativity." in revised.notes


def test_a_units_own_index_is_never_taken_for_its_relativity(plan):
    assert list(gt.read_plan(plan.units.drop(columns="relativity"))) == ["territory"]


def test_the_older_plan_in_a_revisions_export_keeps_its_own_relativities(plan):
    revised = gt.revise(plan, dict(zip(IDS, "aabbcc", strict=True)))
    older = gt.read_plan(revised.units, territory="current_territory")
    assert older["relativity"].tolist() == pytest.approx([0.825, 0.825, 1, 1, 1.175, 1.175])


def test_the_id_column_is_the_one_that_matches_the_study(plan):
    table = pd.DataFrame({"ID": range(6), "Code": IDS, "Name": "x", "territory": TERRITORIES})
    assert gt.revise(plan, table).units["current_territory"].tolist() == TERRITORIES
    assert gt.read_plan(table, "code").index.tolist() == IDS


def test_a_map_of_territories_in_another_crs_with_feature_ids(plan):
    shapes = plan.territories.reset_index().explode(ignore_index=True).to_crs(3857)
    assert_reads_back(plan, shapes[["territory", "relativity", "geometry"]].assign(id=shapes.index))
    assert gt.revise(plan, plan.territories.drop(3)).revision.new_units == ("01004", "01005")
    with pytest.raises(gt.InputError, match="no coordinate reference system"):
        gt.revise(plan, shapes.set_crs(None, allow_override=True))


def test_points_are_placed_in_an_export_of_their_territories(tmp_path):
    points = gpd.GeoDataFrame(geometry=grid(2).centroid)
    plan = gt.Bands(2).group(index_of([0.8, 1.2, 1.2, 0.8], units=points))
    revised = gt.revise(plan, gt.export(plan, tmp_path / "territories.geojson"))
    assert revised.units["current_territory"].tolist() == ["1", "2", "2", "1"]


def test_a_table_of_territories_alone_is_refused(plan, tmp_path):
    with pytest.raises(gt.InputError, match="not which units are in them. Give units.csv"):
        gt.read_plan(gt.export(plan, tmp_path / "territories.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zip,territory\n01001,A\n01001,B\n", "01001 is in A, B"),
        ("zip,territory\n01001,A\n1001,B\n", "01001 is in A, B"),
        ("zip,territory,relativity\n01001,A,1\n01002,A,1.1\n", "more than one relativity for.* A"),
        ("zip,territory,relativity\n01001,A,1\n01002,B,\n", "no relativity for territory B"),
        ("zip,territory,relativity\n01001,A,1\n01002,B,0\n", "not above 0 for territory B"),
        ("zip,territory,relativity\n01001,A,high\n", "row 2: 'high'"),
        ("zip,name,colour\n01001,A,red\n", "no column of territories"),
        ("zip,zone,band\n01001,A,1\n", "several columns that could be the territory"),
        ("zip,territory\n01001,\n", "gives no unit a territory"),
    ],
)
def test_bad_tables(plan, tmp_path, text, message):
    with pytest.raises(gt.InputError, match=message):
        gt.revise(plan, written(tmp_path, text))


def test_a_relativity_under_an_unknown_name_is_pointed_out():
    rows = pd.DataFrame({"zip": ["1", "2"], "territory": ["A", "B"], "Place": ["x", "y"]})
    remedy = r"not used: Mult\. .*relativity='Mult'\) \(--current-relativity\)"
    with pytest.warns(gt.DataWarning, match=remedy):
        assert "relativity" not in gt.read_plan(rows.assign(Mult=["0.9", "1.1"]))
    assert gt.read_plan(rows.assign(**{"Terr Rel": [0.9, 1.1]}))["relativity"].tolist() == [
        0.9,
        1.1,
    ]
    assert "relativity" not in gt.read_plan(rows.assign(relativity=[0.9, 1.1]), relativity="")


def test_a_shapefiles_short_headers_are_read_as_each_coverages_factors(tmp_path):
    def exported(*coverages):
        units = grid(4)
        study = gt.Study(units, claims_for(units, coverages=coverages, cars=9000))
        plan = gt.Bands(3).group(gt.Massachusetts().fit(study))
        return plan, gt.export(plan, tmp_path / f"{len(coverages)}_territories.shp")

    plan, path = exported("Collision", "Bodily injury & PD", "Vol à main armée")
    for current in (path, gt.read_plan(path)):
        assert np.allclose(gt.revise(plan, current).revision.current_factors, plan.unit_factors)
    with pytest.raises(gt.InputError, match="cut short.*Collateral, Collision"):
        gt.revise(*exported("Collision", "Collateral"))


def current_territories(plan, source):
    return gt.revise(plan, source).units["current_territory"].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "zip,territory\n01001-01003,A\n01004 to 01006,B\n",
        "zip,territory\n1001-1003,A\nAll other,B\n",
        'zip,territory\n010xx,B\n"01001, 01002–01003",A\n',
        "zip,territory\n01000-01999,B\n01001-01002,A\n01003,A\n",
        "Zip From,Zip To,Terr\n1001,1003,A\n1004,,B\n1005,1999,B\n",
        "zip,territory\n01001-02 / 01003.,A\nALL_OTHER ZIP code(s) in Ohio:,B\n",
        "zip,territory\n0100x-0101x,B\n01001 01002 01003,A\n",
        "state,zip,territory\nMA,01001-01003,A\nCT,All other,C\nMA,All other,B\n",
        "zip,territory\n01001-1234,A\n01002,A\n01003,A\nRemainder of state,B\n",
    ],
)
def test_ranges_lists_and_a_row_for_all_others(plan, tmp_path, text):
    path = written(tmp_path, text)
    for source in (path, gt.read_plan(path, units=IDS if "state," in text else None)):
        assert current_territories(plan, source) == list("AAABBB")


def test_ranges_that_overlap_and_a_default_that_hides_another_area_are_refused(plan, tmp_path):
    with pytest.raises(gt.InputError, match="01003 is in A, B"):
        gt.revise(plan, written(tmp_path, "zip,territory\n01001-01003,A\n01003-01009,B\n"))
    with pytest.raises(gt.InputError, match="Only 0 of the 2 ids"):
        gt.revise(plan, written(tmp_path, "zip,territory\n90001,A\n90002,A\nAll others,B\n"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("01002 except 01003,A\nAll others,B", "cannot be read as lists or ranges"),
        ("06001,C\n06002,C\n06003,C\n06004,C\nRest of Connecticut,D", "for another state"),
    ],
)
def test_a_row_for_all_others_takes_no_unit_on_a_guess(plan, tmp_path, rows, message):
    with pytest.raises(gt.InputError, match=message):
        gt.revise(plan, written(tmp_path, f"zip,territory\n01001,A\n01005,A\n01006,A\n{rows}\n"))


@pytest.mark.parametrize("header", ["transition.factor", "Transition Factor*"])
def test_a_priced_label_and_any_spelling_of_a_transition_factor_are_kept(plan, header):
    table = pd.DataFrame({"zip": IDS, "territory": ["None"] * 3 + ["-1"] * 3, "relativity": 1.1})
    table = table.assign(**{header: [0.9, *[1] * 5], "transition_factor_note": "as filed"})
    rates = gt.revise(plan, table).units["current_relativity"]
    assert rates.tolist() == pytest.approx([0.99, *[1.1] * 5])


def test_our_own_map_of_irregular_territories_comes_back_unchanged(tmp_path):
    units = gt.example()[0].iloc[:150]
    given = pd.Series(np.random.default_rng(0).integers(1, 4, 150), units.index)
    plan = gt.Assigned(given).group(index_of(np.ones(150), units=units))
    again = gt.Assigned(gt.export(plan, tmp_path / "territories.geojson")).group(plan.index)
    assert again.territory.equals(plan.territory)
    assert not any("Cut by" in note for note in again.notes)


def test_a_row_for_the_rest_of_one_county_is_not_spread_over_others(plan, tmp_path):
    text = "county,zip,territory\nx,01001,A\ny,01002,A\nx,All other,B\n"
    with pytest.raises(gt.InputError, match="all other ids in one county"):
        gt.revise(plan, written(tmp_path, text))


def test_faults_outside_the_study_do_no_harm(plan, tmp_path):
    own = "".join(f"{u},{t},{r}\n" for u, t, r in zip(IDS, TERRITORIES, RELATIVITIES, strict=True))
    path = written(tmp_path, f"zip,territory,factor\n35004,1,9\n35004,2,refer\n35005,3,\n{own}")
    assert_reads_back(plan, path)
    assert gt.revise(plan, path).revision.gone_units == ("35004", "35005")
    assert_reads_back(plan, gt.read_plan(path, units=plan.units))
    with pytest.raises(gt.InputError, match="'refer'"):
        gt.read_plan(path)


@pytest.mark.parametrize(
    "headers",
    [["bi_factor", "PD Factor"], ["BI", "PD"], ["bipd_factor", "coll_factor"], ["Factor"]],
)
def test_factors_by_unit_with_no_territories(headers):
    units = grid(2, 3)
    index = gt.Massachusetts().fit(gt.Study(units, claims_for(units, coverages=["BI", "PD"])))
    figures = np.array([[1.2, 0.9], [0.8, 0.7], [1.2, 0.9], [1.2, 1.1], [0.8, 0.7], [1.05, 1.0]])
    table = pd.DataFrame(figures[:, : len(headers)], columns=headers).assign(zip=units.index)
    expected = figures if headers[0] in ("bi_factor", "BI") else figures[:, [0, 0]]
    for source in (table, gt.read_plan(table)):
        revision = gt.revise(gt.Bands(2).group(index), source, max_increase=0.05).revision
        assert np.array_equal(revision.current_factors, expected)
    kept = gt.Assigned(table, keep_factors=True).group(index)
    assert np.allclose(kept.unit_factors, expected)
    assert len(kept.table) == len(table[headers].drop_duplicates())


@pytest.mark.parametrize(
    "mark", ["#N/A", "#REF!", "NULL", "Unassigned", "-1", "n/a", "NA", "(blank)"]
)
def test_a_mark_for_nothing_is_no_territory(plan, tmp_path, mark):
    table = pd.DataFrame({"zip": IDS, "territory": [*TERRITORIES[:5], mark]})
    table.to_csv(tmp_path / "lookup.csv", index=False)
    for source in (table, tmp_path / "lookup.csv"):
        with pytest.raises(gt.InputError, match=r"no territory to 1 unit \(01006\)"):
            gt.Assigned(source).group(plan.index)


@pytest.mark.parametrize(
    ("labels", "doubted"),
    [("1 1 2 2 2 0", True), ("1 1 2 2 999 999", True), ("0 0 1 1 2 2", False)],
)
def test_a_number_that_may_stand_for_nothing_is_pointed_out(plan, labels, doubted):
    notes = gt.Assigned(dict(zip(IDS, labels.split(), strict=True))).group(plan.index).notes
    assert any("If it stands for none" in note for note in notes) == doubted


def test_labels_that_differ_by_a_stray_mark_are_pointed_out(plan):
    with pytest.warns(gt.DataWarning, match="'Rural', 'Rural.' differ only"):
        gt.Assigned(dict(zip(IDS, ["Rural"] * 3 + ["Rural.", "NA", "NE"], strict=True))).group(
            plan.index
        )


def test_a_unit_cut_by_a_drawn_border_goes_to_its_larger_part_and_is_named(plan):
    shapes = plan.units.geometry
    west, south, east, north = shapes["01002"].bounds
    # A strip through the middle of one unit, which holds its center and a fifth of its area.
    strip = shapely.box(0.6 * west + 0.4 * east, south, 0.4 * west + 0.6 * east, north)
    river = shapely.union(strip, shapes["01006"])
    parts = [shapes.union_all().difference(river), river]
    drawn = gpd.GeoDataFrame({"territory": ["Land", "River"]}, geometry=parts, crs=shapes.crs)
    with pytest.warns(gt.DataWarning, match=r"Cut by a drawn border.*1 unit \(01002\)"):
        assert current_territories(plan, drawn) == ["Land"] * 5 + ["River"]


@pytest.mark.parametrize("edited", [["units"], ["territories"], ["units", "territories"]])
def test_an_edit_to_either_layer_of_a_geopackage_counts(plan, tmp_path, edited):
    path = gt.export(plan, tmp_path / "plan.gpkg")
    for name in edited:
        layer = gpd.read_file(path, layer=name)
        layer["territory"] = layer["territory"].replace(2, 1 if name == edited[0] else 3)
        layer.to_file(path, layer=name)
    if len(edited) > 1:
        with pytest.raises(gt.InputError, match="both were edited"):
            gt.Assigned(path).group(plan.index)
    else:
        with pytest.warns(gt.DataWarning, match=rf"disagree on 2 units.*'{edited[0]}' (is|was)"):
            assert gt.Assigned(path).group(plan.index).territory.tolist() == [1, 1, 1, 3, 3, 1]


@pytest.mark.parametrize("name", ["manual.csv", "plan.gpkg"])
def test_a_folder_is_read_by_the_file_that_was_edited(plan, tmp_path, name):
    def move(name):
        rows = gpd.read_file(tmp_path / name, layer=None if "csv" in name else "units")
        rows.loc[0, "territory"] = rows.loc[3, "territory"]
        if "csv" in name:
            rows.to_csv(tmp_path / name, index=False)
        else:
            rows.to_file(tmp_path / name, layer="units")

    gt.save(plan, tmp_path, outputs=["tables", "geopackage", "plan"])
    move(name)
    with pytest.warns(gt.DataWarning, match=f"{name} was changed, and so is the one read"):
        assert gt.Assigned(tmp_path).group(plan.index).territory["01001"] == 3
    (tmp_path / "plan.json").unlink()
    with pytest.raises(gt.InputError, match=f"units.csv, {name} may no longer hold the same plan"):
        gt.Assigned(tmp_path).group(plan.index)
