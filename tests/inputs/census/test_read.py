"""The files are made up, in the layouts of the Bureau's own."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoterr as gt
from geoterr.inputs.census.read import read_census

SQMI = 2_589_988.110336
ZIPS = ["01001", "01002", "01003", "03001"]
# ZIP, county, its name, and square miles. 01002 is mostly in MA, though its largest part is not.
PARTS = [
    ("01001", "25013", "Hampden County", 2),
    ("01002", "33005", "Cheshire County", 4),
    ("01002", "25011", "Franklin County", 2),
    ("01002", "25015", "Hampshire County", 3),
    ("01003", "25015", "Hampshire County", 1),
    ("03001", "33005", "Cheshire County", 7),
    ("03001", "25011", "Franklin County", 1),
]
SURVEY = {
    "B01003": ["16000", "2500", "0", "9"],
    "B08303": ["8000", "1000", "0", "9"],
    "B08013": ["200000", "30500", "-666666666", "9"],
}
SIZES = "n5_9,n10_19,n20_49,n50_99,n100_249,n250_499,n500_999,n1000"


def boundaries(folder, year=20):
    columns = {
        f"ZCTA5CE{year}": ZIPS,
        f"GEOID{year}": ZIPS,
        f"ALAND{year}": [round(miles * SQMI) for miles in (2, 9, 1, 8)],
    }
    shapes = [shapely.box(-72.6 + n / 10, 42, -72.5 + n / 10, 42.1) for n in range(4)]
    gpd.GeoDataFrame(columns, geometry=shapes, crs=4269).to_file(folder / "cb_zcta.shp.zip")
    return folder / "cb_zcta.shp.zip"


def relationship(folder, year=20):
    if year == 10:
        rows = ["ZCTA5,STATE,COUNTY,GEOID,POPPT,HUPT,AREAPT,AREALANDPT,ZPOP"]
        rows += [f"{z},{c[:2]},{c[2:]},{c},1,1,1,{a * SQMI:.0f},1" for z, c, _, a in PARTS]
    else:
        rows = [
            "\ufeffOID_ZCTA5_20|GEOID_ZCTA5_20|NAMELSAD_ZCTA5_20|AREALAND_ZCTA5_20|OID_COUNTY_20|"
            "GEOID_COUNTY_20|NAMELSAD_COUNTY_20|AREALAND_PART|AREAWATER_PART",
            "||||2|25003|Berkshire County|99999999999|0",
            *(f"1|{z}|ZCTA5 {z}|1|2|{c}|{name}|{a * SQMI:.0f}|0" for z, c, name, a in PARTS),
        ]
    (folder / "rel.txt").write_text("\n".join(rows), encoding="utf-8")
    return folder / "rel.txt"


def survey(folder, layout, tables=SURVEY, year=2022):
    paths = []
    for table, values in tables.items():
        rows, stem = list(zip(ZIPS, values, strict=True)), f"ACSDT5Y{year}.{table}"
        paths.append(path := folder / f"{stem}.{layout}")
        if layout == "json":
            header = [f"{table}_001E", f"{table}_001M", "zip code tabulation area"]
            path.write_text(json.dumps([header, *([v, None, z] for z, v in rows)]))
        elif layout == "dat":
            lines = [f"GEO_ID|{table}_E001|{table}_M001", "0500000US01001|55555|1"]
            path.write_text("\n".join([*lines, *(f"860Z200US{z}|{v}|1" for z, v in rows)]))
        else:
            level = "860Z200US" if year > 2020 else "8600000US"
            lines = [
                f'\ufeff"GEO_ID","NAME","{table}_001E","{table}_001M",',
                '"Geography","Geographic Area Name","Estimate!!Total","Margin of Error!!Total",',
                *(f'"{level}{z}","ZCTA5 {z}","{"-" if v[0] == "-" else v}","**",' for z, v in rows),
            ]
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr(f"{stem}-Data.csv", "\r\n".join(lines))
                archive.writestr(f"{stem}-Column-Metadata.csv", "Column Name,Label")
                archive.writestr(f"{stem}-Table-Notes.txt", "Notes")
    return paths


def patterns(folder, lines):
    with zipfile.ZipFile(folder / "zbpdetail.zip", "w") as archive:
        archive.writestr("zbpdetail.txt", "\n".join(lines).encode("latin-1"))
    return folder / "zbpdetail.zip"


def recent_patterns(folder):
    def row(zip_code, naics, *counts):
        cells = [*counts, *['"N"'] * (10 - len(counts))]
        return f'"{zip_code}","CAÑON, MA","{naics}",{",".join(map(str, cells))},"A","MA","B"'

    lines = [f'"zip","name","naics","est","n<5",{SIZES},"city","stabbr","cty_name"']
    lines += [row("01001", "------", 900, 900), row("01003", "54----", 5, 5)]
    lines += [row("01001", naics, 11, 8) for naics in ("5411//", "54111/", "541110")]
    return patterns(
        folder, [*lines, row("01002", "5411//", 7, 4, '"N"', 3), row("01090", "5411//", 4, 4)]
    )


@pytest.mark.parametrize(("year", "layout"), [(20, "zip"), (20, "json"), (20, "dat"), (10, "zip")])
def test_the_downloads_give_a_states_units(tmp_path, year, layout):
    with pytest.warns(gt.DataWarning) as caught:
        units = read_census(
            boundaries(tmp_path, year),
            "Massachusetts",
            counties=relationship(tmp_path, year),
            acs=survey(tmp_path, layout, year=2002 + year),
            business=recent_patterns(tmp_path),
        )
    assert units.index.tolist() == ZIPS[:3]
    assert units["county_fips"].tolist() == ["25013", "25015", "25015"]
    assert units["county"].iloc[0] == ("Hampden County" if year == 20 else "25013")
    np.testing.assert_allclose(units["land_sqmi"], [2, 9, 1], rtol=1e-6)
    assert units["population"].tolist() == [16000, 2500, 0]
    assert units["commuters"].tolist() == [8000, 1000, 0]
    np.testing.assert_allclose(units["commute_minutes"], [25, 30.5, np.nan])
    assert units["legal_staff"].tolist() == [8 * 2.5 + 2 * 7 + 14.5, 4 * 2.5 + 3 * 14.5, 0]
    (said,) = (str(each.message) for each in caught)
    assert "mostly in another state: 1 unit (03001)" in said
    assert "sizes withheld: 1 unit (01001)" in said
    assert "About 10 legal employees were left out" in said
    traffic = gt.density_features(units)["traffic_own"]
    assert traffic["01001"] == pytest.approx(200_000 / 2)


def test_business_patterns_before_2017_and_from_the_api(tmp_path):
    early = [f'"zip","naics","est","n1_4",{SIZES}', '"01002","5411//",4,1,0,0,2,0,0,0,0,1']
    header = ["ESTAB", "EMPSZES", "NAICS2017", "NAICS2017", "zip code"]
    counts = {"001": "4", "210": "1", "241": "2", "260": "1"}
    rows = [[count, size, "5411", "5411", "01002"] for size, count in counts.items()]
    (tmp_path / "cbp.json").write_text(json.dumps([header, *rows]))
    for business in (patterns(tmp_path, early), tmp_path / "cbp.json"):
        units = read_census(boundaries(tmp_path), business=business)
        assert units["legal_staff"].tolist() == [0, 2.5 + 69 + 1000, 0, 0]


def test_states_by_any_spelling_and_files_by_the_folder(tmp_path):
    (tmp_path / "acs").mkdir()
    survey(tmp_path / "acs", "zip")
    options = {"counties": relationship(tmp_path, 10), "acs": tmp_path / "acs"}
    with pytest.warns(gt.DataWarning, match="boundaries are of 2020, but.*2010"):
        units = read_census(boundaries(tmp_path), [25, "nh"], **options)
    assert units["state"].tolist() == ["MA", "MA", "MA", "NH"]
    assert units["commute_minutes"]["03001"] == 1


def test_the_wrong_files_are_refused_with_the_remedy(tmp_path):
    areas, counties = boundaries(tmp_path), relationship(tmp_path)
    totals = patterns(tmp_path, ['"zip","name","emp","est"', '"01001","A",50,9'])
    (tmp_path / "county.json").write_text('[["B01003_001E","state","county"],["5","01","001"]]')
    later = survey(tmp_path, "json", {"B01003": ["1"] * 4}, 2023)
    for options, message in [
        ({"state": "MA"}, "give counties="),
        ({"state": "Masachusets", "counties": counties}, "Did you mean 'Massachusetts'"),
        ({"state": "TX", "counties": counties}, "No ZIP area of the boundaries is in TX"),
        ({"counties": totals}, "not one ZCTA to county relationship file"),
        ({"business": totals}, "industry detail file"),
        ({"acs": totals}, "no estimate of population"),
        ({"acs": tmp_path / "county.json"}, "no row for a ZIP code"),
        ({"acs": survey(tmp_path, "json")[2]}, "table B08303"),
        ({"acs": survey(tmp_path, "json") + later}, "one year of each table"),
    ]:
        with pytest.raises(gt.InputError, match=message):
            read_census(areas, **options)


AREAS = pd.DataFrame({"ZCTA5": ["02108", "02109"], "lon": [-71.06, -71.05], "lat": 42.36})
DOWNLOADS = {
    "wide.csv": '"","GEOID","NAME","B01003_001E"\n1,2108,ZCTA5 02108,70\n2,2109,ZCTA5 02109,90',
    "summary.dat": "GEO_ID|B01003_E001\n860Z200US02108|70\n860Z200US02109|90\n0500000US02108|5",
    "api.json": '[["GEO_ID","B01003_001E","zip code tabulation area"],'
    '["860Z200US02108","70","02108"],["860Z200US02109","90","02109"]]',
    "site.zip": '"GEO_ID","NAME","B01003_001E",\n"Geography","Name","Estimate!!Total",\n'
    '"860Z200US02108","ZCTA5 02108","70",\n"860Z200US02109","ZCTA5 02109","90",',
}


def download(path):
    if path.suffix != ".zip":
        path.write_text(DOWNLOADS[path.name])
        return path
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("ACSDT5Y2022.B01003-Data.csv", DOWNLOADS[path.name])
        archive.writestr("ACSDT5Y2022.B01003-Column-Metadata.csv", "Column Name,Label\na,b")
        archive.writestr("ACSDT5Y2022.B01003-Table-Notes.txt", "Notes")
    return path


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_serves_as_a_survey_and_as_attributes(tmp_path, name):
    path = download(tmp_path / name)
    assert read_census(AREAS, acs=path)["population"].tolist() == [70, 90]
    assert gt.read_units(AREAS, attributes=path).filter(like="B01003").squeeze().tolist() == [
        70,
        90,
    ]


def test_a_folder_gives_all_of_its_tables_in_any_form(tmp_path):
    download(tmp_path / "site.zip")
    long = pd.DataFrame({"GEOID": AREAS["ZCTA5"], "variable": "B08303_001", "estimate": [30, 40]})
    long.to_parquet(tmp_path / "long.parquet")
    units = read_census(AREAS.assign(CENSUSAREA=[0.14, 0.17]), acs=tmp_path)
    found = units[["land_sqmi", "population", "commuters"]].to_numpy().tolist()
    assert found == [[0.14, 70, 30], [0.17, 90, 40]]
    assert {"B01003_001E", "estimate"} <= set(gt.read_units(AREAS, attributes=tmp_path))


def test_counties_do_not_pass_for_zip_areas():
    counties = pd.DataFrame({"GEOID": ["02108"], "NAME": "A Borough, Alaska", "B01003_001E": 5})
    with pytest.raises(gt.InputError, match="no row for a ZIP code"):
        read_census(AREAS, acs=counties)
