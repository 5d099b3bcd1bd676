import io
import json
import re
import struct
import zipfile

import pandas as pd
import pytest
import xlsxwriter

import geoterr as gt
from geoterr import DataWarning, InputError
from geoterr.inputs.formats import cell_errors
from geoterr.inputs.tables import sources, workbooks
from geoterr.inputs.tables.load import load_table

HEADER = ["zip", "exposure", "claims", "note"]


def workbook(path, hidden=(), **sheets):
    """A tuple is a formula with its value."""
    with xlsxwriter.Workbook(path) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.hide() if title in hidden else sheet.activate()
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, tuple):
                        sheet.write_formula(row, column, cell[0], None, cell[1])
                    else:
                        sheet.write(row, column, cell)
    return path


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("column", [0, 1, 2])
def test_an_uncomputed_formula_is_refused_by_its_cell(either, tmp_path, writer, column):
    rows = pd.DataFrame([[1001, 40, 2, ""], [1002, 30, 1, ""]], columns=HEADER, dtype=object)
    rows.iloc[1, column] = "=3*4"
    rows.to_excel(tmp_path / "b.xlsx", index=False, engine=writer)
    with pytest.raises(InputError, match=f"cell {'ABC'[column]}3: the formula"):
        either(tmp_path / "b.xlsx")


def test_formulas_that_have_values_or_do_not_matter(either, tmp_path):
    rows = [HEADER, [1001, 40, ("=1+1", 2), "=A2"], [1002, 30, ("=1-1", 0), "=A3"]]
    path = workbook(tmp_path / "b.xlsx", Data=[*rows, ["Total", "=SUM(B2:B3)", "=SUM(C2:C3)"]])
    assert either(path)["claims"].tolist() == [2, 0]


def test_an_error_in_a_cell_is_not_a_blank(either, tmp_path):
    path = workbook(tmp_path / "b.xlsx", Data=[HEADER, [1001, 40, 1], [1, 4, ("=1/0", "#DIV/0!")]])
    with pytest.raises(InputError, match="row 3: '#DIV/0!'"):
        either(path)


def test_hidden_sheets(either, tmp_path):
    old, new = [HEADER, [1001, 40, 2]], [HEADER, [1001, 45, 3]]
    with pytest.warns(DataWarning, match="hidden sheet 'Old' was not read"):
        assert either(workbook(tmp_path / "a.xlsx", ["Old"], Old=old, New=new))["claims"][0] == 3
    with pytest.warns(DataWarning, match="'Old' is hidden, but was read"):
        either(workbook(tmp_path / "b.xlsx", ["Old"], Old=old, Cover=[["Motor book"]]))
    path = workbook(tmp_path / "c.xlsx", ["Old"], Old=old, New=[["zip", "cars", "claims"], new[1]])
    with pytest.raises(InputError, match=r"'Old' \(hidden\), 'New'.*sheet="):
        either(path)
    assert either(path, sheet="Old")["claims"][0] == 2


def test_a_sheet_that_ends_at_the_last_row_is_refused(either, tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "LAST_ROW", 5)
    with pytest.raises(InputError, match="ends at row 5.*cut off"):
        either(workbook(tmp_path / "b.xlsx", Data=[HEADER, *[[1001, 1, 0]] * 4]))
    with pytest.warns(DataWarning, match="ends at row 5.*cut off"):
        either("zip,exposure,claims" + "|1001,1,0" * 4)


def test_sizes_are_checked_before_the_cells_are_read(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", HEADER)
        sheet.write("XFD1000000", "stray")
    with pytest.raises(InputError, match="cells, beyond the limit"):
        load_table(tmp_path / "b.xlsx")
    pd.DataFrame({"zip": range(9)}).to_stata(tmp_path / "b.dta")
    monkeypatch.setattr(sources, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="9 rows, beyond the limit"):
        load_table(tmp_path / "b.dta")


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"<html><table><tr><td>zip", "web page"),
        (b'<?xml version="1.0"?><Workbook xmlns="urn:x:office:spreadsheet">', "Excel 2003 XML"),
        (b"%PDF-1.7", "PDF"),
        (b"$FL2@(#) SPSS", "SPSS"),
        (b"X\n\x00\x00\x00\x03", "R data"),
        (b"\x00\x01\x00\x00Standard ACE DB", "Access"),
        (b"\x80\x05\x95", "pickle"),
        (b"7z\xbc\xaf\x27\x1c", "archive"),
    ],
)
def test_other_formats_are_named(tmp_path, start, what):
    (tmp_path / "book.xls").write_bytes(start)
    with pytest.raises(InputError, match=what):
        load_table(tmp_path / "book.xls")


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_very_long_cell(tmp_path, first, separator):
    shapes = ["LINESTRING (" + "1.25 2.5, " * 150_000 + "0 0)", "POINT (1 2)"][
        :: 1 if first else -1
    ]
    given = pd.DataFrame({"wkt": shapes, "town": ["Ayer", "Lee"]})
    given.to_csv(tmp_path / "t.csv", sep=separator, index=False)
    assert load_table(tmp_path / "t.csv").cells.to_dict("list") == given.to_dict("list")


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_a_file_that_shows_its_encoding_overrules_the_one_given(either, tmp_path, saved_as):
    (tmp_path / "t.csv").write_text("town,exposure,claims\nŁódź,5,1\n", encoding=saved_as)
    assert either(tmp_path / "t.csv", encoding="cp1250")["unit"][0] == "Łódź"


def test_a_dbase_table_is_read_in_its_stated_encoding(tmp_path):
    import pyogrio

    pyogrio.write_dataframe(pd.DataFrame({"town": ["Łódź"]}), tmp_path / "t.dbf", encoding="cp1250")
    assert load_table(tmp_path / "t.dbf", encoding="cp1251").cells["town"].tolist() == ["Łódź"]


def test_ids_that_a_spreadsheet_rounded_are_refused(either):
    with pytest.raises(InputError, match="2.50173E.10.*rounded"):
        either("geoid,exposure,claims|2.50173E+10,5,1|2.50173E+10,7,0")


def test_a_census_code_is_no_exposure(either):
    with pytest.raises(InputError, match="'exposure' is blank although"):
        either("zip,exposure,claims|1,5,1|2,-666666666,3")


def test_annotated_attributes(tmp_path):
    lines = ["GEO_ID,median", "Geography,Estimate", '0500000US25001,"250,000+"']
    (tmp_path / "acs.csv").write_text(
        "\n".join([*lines, '0500000US25003,"2,500-"', "0500000US25005,N"])
    )
    places = pd.DataFrame({"geoid": ["25001", "25003", "25005"], "lon": [-70, -73, -71], "lat": 42})
    with pytest.warns(DataWarning, match="only bounds"):
        units = gt.read_units(places, attributes=tmp_path / "acs.csv")
    assert units["median"].fillna(-1).tolist() == [250_000, 2500, -1]


def part(path, claims):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"zip": ["01001"], "exposure": 9.0 + claims, "claims": claims}).to_parquet(path)
    return path


def test_a_partitioned_folder_whole_or_in_parts(either, tmp_path):
    files = [part(tmp_path / f"t/year={y}/coverage=BI/0.parquet", y - 2020) for y in (2021, 2022)]
    for source in [tmp_path / "t", files, [f.parent for f in files], [f.parents[1] for f in files]]:
        found = either(source)[["period", "coverage", "claims"]]
        assert found.to_numpy().tolist() == [["2021", "BI", 1], ["2022", "BI", 2]]
    assert either(files[1])["period"].tolist() == ["2022"]


def test_a_file_saved_twice_is_pointed_out(either, tmp_path):
    pd.read_parquet(part(tmp_path / "t/book.parquet", 1)).to_csv(
        tmp_path / "t/book.csv", index=False
    )
    with pytest.warns(DataWarning, match="looks like a copy"):
        either(tmp_path / "t")


def test_only_the_current_files_of_a_delta_table_count(either, tmp_path):
    table, log = tmp_path / "t", tmp_path / "t/_delta_log"
    names = ["year=2021/a.parquet", "year=2021/b.parquet", "year=2022/c.parquet"]
    files = [part(table / name, claims) for name, claims in zip(names, [1, 2, 4], strict=True)]
    log.mkdir()

    def commit(version, *actions):
        (log / f"{version:020d}.json").write_text("\n".join(map(json.dumps, actions)))

    commit(0, {"add": {"path": names[0]}}, {"add": {"path": names[2]}})
    commit(1, {"add": {"path": names[1]}}, {"remove": {"path": names[0]}})
    for source, claims in [(table, [2, 4]), (files, [2, 4]), (table / "year=2021", [2])]:
        with pytest.warns(DataWarning, match="1 file in t left out"):
            assert either(source)["claims"].tolist() == claims
    commit(2, {"add": {"path": names[2], "deletionVector": {"cardinality": 1}}})
    with pytest.raises(InputError, match="Delta Lake table t marks deleted rows"):
        either(table)


def test_other_versioned_tables(either, tmp_path):
    part(tmp_path / "ice/data/a.parquet", 1)
    (tmp_path / "ice/metadata").mkdir()
    snapshot = {"snapshot-id": 7, "summary": {"total-data-files": "1"}}
    metadata = json.dumps({"current-snapshot-id": 7, "snapshots": [snapshot]})
    (tmp_path / "ice/metadata/v1.metadata.json").write_text(metadata)
    assert either(tmp_path / "ice")["claims"].tolist() == [1]
    part(tmp_path / "ice/data/b.parquet", 2)
    part(tmp_path / "hudi/2021/a.parquet", 1)
    (tmp_path / "hudi/.hoodie").mkdir()
    for source, what in [("ice", "Iceberg"), ("ice/data", "Iceberg"), ("hudi/2021", "Hudi")]:
        with pytest.raises(InputError, match=what):
            either(tmp_path / source)


def with_error(path, column, error):
    """A small book with an error in its last row, on the second sheet."""
    rows = [HEADER, [1001, 40, 2, "a"], [1002, 30, 0, "b"]]
    if path.suffix == ".xlsx":
        rows[2][column] = ("=X1", error)
        return workbook(path, Cover=[["Motor book"]], Data=rows)
    if path.suffix == ".ods":
        rows[2][column] = "ERROR"
        with pd.ExcelWriter(path, engine="odf") as writer:
            for title, cells in {"Cover": [["Motor book"]], "Data": rows}.items():
                pd.DataFrame(cells).to_excel(writer, sheet_name=title, header=False, index=False)
        with zipfile.ZipFile(path) as plain:
            parts = {name: plain.read(name) for name in plain.namelist()}
        cell = (
            '<table:table-cell xmlns:c="urn:calcext" office:value-type="float" office:value="0" '
            f'c:value-type="error"><text:p>{error}'
        )
        parts["content.xml"] = re.sub(
            rb"<table:table-cell[^<]*<text:p>ERROR", cell.encode(), parts["content.xml"]
        )
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        return path
    book = pytest.importorskip("xlwt").Workbook()
    book.add_sheet("Cover").write(0, 0, "Motor book")
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for row, cells in enumerate(rows):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell)
    sheet.row(2).set_cell_error(column, error.replace("#N/A", "#N/A!"))
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xls", ".xlsx", ".ods"])
@pytest.mark.parametrize("error", ["#REF!", "#N/A"])
def test_an_error_is_no_amount_and_no_id(either, tmp_path, suffix, error):
    with pytest.raises(InputError, match=f"row 3: '{error}' in column 'claims'"):
        either(with_error(tmp_path / f"a{suffix}", 2, error))
    with pytest.warns(DataWarning):
        assert set(either(with_error(tmp_path / f"b{suffix}", 0, error))["unit"]) <= {"1001", ""}


def test_an_error_is_no_label_and_no_attribute(either, tmp_path):
    with pytest.raises(InputError, match="row 3: '#REF!' in column 'coverage'"):
        either("zip,coverage,exposure,claims|1,BI,5,1|1,#REF!,5,1")
    places = pd.DataFrame({"zip": ["1001", "1002"], "lon": [-70, -73], "lat": 42})
    table = workbook(tmp_path / "a.xlsx", A=[["zip", "cars"], [1001, 7], [1002, ("=1/0", "#NUM!")]])
    with pytest.warns(DataWarning, match="#NUM! in column 'cars'"):
        assert gt.read_units(places, attributes=table)["cars"].fillna(-1).tolist() == [7, -1]


def test_errors_in_the_records_of_an_xlsb_sheet():
    def record(kind, body):
        return bytes([kind] if kind < 128 else [kind, kind >> 7]) + bytes([len(body)]) + body

    sheet = record(0, struct.pack("<I", 4)) + record(3, struct.pack("<IIB", 2, 0, 23))
    sheet += record(5, struct.pack("<IId", 3, 0, 1.5)) + record(11, struct.pack("<IIB", 4, 0, 7))
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        listed = struct.pack("<III", 0, 1, 4) + "rId1".encode("utf-16-le")
        archive.writestr("xl/workbook.bin", record(156, listed))
        archive.writestr("xl/_rels/workbook.bin.rels", '<r><l Id="rId1" Target="s.bin"/></r>')
        archive.writestr("xl/s.bin", sheet)
        assert cell_errors.in_xlsb(archive, 0) == {(4, 2): "#REF!", (4, 4): "#DIV/0!"}


def test_dates_in_a_sas_transport_file(tmp_path):
    when = pd.to_datetime(["2022-03-01 10:30", None, "1959-12-31 00:00"])
    table = pd.DataFrame({"DAY": when.date, "MOMENT": when, "N": [1.0, 2, 3]})
    pytest.importorskip("pyreadstat").write_xport(table, tmp_path / "a.xpt", file_format_version=5)
    cells = load_table(tmp_path / "a.xpt").cells
    assert cells["DAY"].tolist() == when.normalize().tolist()
    assert cells["MOMENT"].tolist() == when.tolist()


def test_stata_codes_may_share_a_label_or_have_none(tmp_path):
    labels = {"cover": {1: "BI", 2: "PD", 3: "PD"}}
    table = pd.DataFrame({"cover": [3, 1, 2, 4], "n": 1})
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    assert load_table(tmp_path / "a.dta").cells["cover"].tolist() == ["PD", "BI", "PD", 4]
