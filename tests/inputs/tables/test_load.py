import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from geoterr import DataWarning, InputError
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.load import drop_final_total, load_table
from geoterr.inputs.tables.numbers import to_numbers

TEXT = "code,name,value\n007,Liège,1234.5\n010,NA,-250\n"
EXPECTED = {"code": ["007", "010"], "name": ["Liège", "NA"], "value": [1234.5, -250.0]}


def read(tmp_path, content, name="table.csv", text=(), **options):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = load_table(path, **options)
    drop_final_total(table)
    table.notes.warn(table.name)
    return table.typed(text).reset_index(drop=True)


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAVED = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "decimal commas": TEXT.replace(",", ";").replace("1234.5", "1.234,5"),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "accounting": TEXT.replace("1234.5", '"$1,234.50"').replace("-250", "(250)"),
    "spaces": TEXT.replace(",", " , "),
    "titles": "Rates by town\nRun on:,4 May\n\n" + TEXT,
    "padded titles": "Rates by town,,\n,,\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "repeated header": TEXT.replace("010", "code,name,value\n010"),
    "total": TEXT + "Total,,984.5\n",
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(table=TEXT),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, kind):
    assert read(tmp_path, SAVED[kind]).to_dict("list") == EXPECTED


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet_are_known_by_content(tmp_path, writer):
    buffer = io.BytesIO()
    getattr(pd.DataFrame(EXPECTED), writer)(buffer, index=False)
    assert read(tmp_path, buffer.getvalue(), "misnamed.csv").to_dict("list") == EXPECTED


def test_a_windows_code_page_is_assumed_aloud(tmp_path):
    with pytest.warns(DataWarning, match="Windows-1252.*Liège"):
        assert read(tmp_path, TEXT.encode("cp1252")).to_dict("list") == EXPECTED


def test_other_code_pages_must_be_named(tmp_path):
    content = TEXT.replace("Liège", "Москва").encode("cp1251")
    with pytest.raises(InputError, match="line 2.*encoding="):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding="cp1251")["name"][0] == "Москва"


def test_an_unclear_decimal_mark_must_be_named(tmp_path):
    content = "zip;value\n01001;1,234\n01002;5\n"
    with pytest.raises(InputError, match="'1,234' .row 2.*decimal="):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",")["value"][0] == 1.234
    assert read(tmp_path, content, decimal=".")["value"][0] == 1234


def test_another_column_or_a_dollar_sign_settles_the_decimal_mark(tmp_path):
    assert read(tmp_path, "a;b\n1.234;0,5\n")["a"][0] == 1234
    assert read(tmp_path, "a\tb\n1,234\t$5,000\n")["a"][0] == 1234


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("($1,234.50)", ".", -1234.5),
        ("$ (250)", ".", -250),
        ("-$5", ".", -5),
        ("250-", ".", -250),
        ("−3.5", ".", -3.5),
        ("1.5E+3", ".", 1500),
        ("1'234.5", ".", 1234.5),
        ("12,34,567.5", ".", 1234567.5),
        ("1\u202f234,5\xa0€", ",", 1234.5),
        (" $ -  ", ".", 0),
        ("n/a", ".", np.nan),
    ],
)
def test_numbers_as_people_write_them(text, decimal, value):
    np.testing.assert_equal(to_numbers(pd.Series([text]), "f", decimal, dash=0)[0], value)


@pytest.mark.parametrize("text", ["1,23", "12 34", "5%", "1.2.3", "inf", "#REF!", "(USD)", "(-5)"])
def test_other_text_is_not_a_number(text):
    with pytest.raises(InputError, match="f, row 7"):
        to_numbers(pd.Series(["1", text], index=[6, 7]), "f")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("zip,claims\n1,2\n2,1,234.5\n", "row 3: 3 cells"),
        ('zip,claims\n1,"2\n2,3\n', "row 2: a double quote"),
        ("a;b\n1,5;2.5\n", "mixes decimal marks"),
        ("a,a\n1,2\n", "two columns called 'a'"),
        ("zip,claims\n", "no rows"),
        ("", "no rows"),
        ('{"type": "FeatureCollection"}', "is JSON, but not"),
        ("a,b\nLiège,1\n".encode() + "Liège,2".encode("cp1252"), "not UTF-8 text .line 3"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as plain xlsx"),
        (b"PK\x03\x04 cut short", "could not be read"),
        (b"PAR1 cut short", "could not be read"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_values_under_no_header_are_pointed_out(tmp_path):
    with pytest.warns(DataWarning, match=r"Column 3 has values but no header \(row 3\)"):
        read(tmp_path, "zip,claims,\n1,2,\n2,1,234\n")


def test_only_the_spreadsheet_guard_is_undone(tmp_path):
    guarded = ["=1+1", "+a", "-a", "@a", "\ta", "\ra"]
    plain = ["'s-Gravenwezel", "a'=b", "''=a"]
    lines = [f'1,"{name}"' for name in ["'" + name for name in guarded] + plain]
    assert read(tmp_path, "\n".join(["n,name", *lines]))["name"].tolist() == guarded + plain


def test_ids_stay_text(tmp_path):
    table = read(tmp_path, "zip,tract,n\n1000,101.10,3\n1020,101.1,4\n", text=["Tract"])
    assert table.to_dict("list") == {
        "zip": ["1000", "1020"],
        "tract": ["101.10", "101.1"],
        "n": [3, 4],
    }


def test_a_value_called_total_is_not_a_totals_row(tmp_path):
    assert len(read(tmp_path, "kind,n\nTotal,1\nPartial,2\nTotal,3\n")) == 3


def test_a_file_of_many_blocks_is_read_whole(tmp_path):
    rows = "".join(f"{n:07d},{n}.5\n" for n in range(100_000))
    table = read(tmp_path, f"zip,value\n{rows}x,(2)\n")
    assert table["value"].sum() == 100_000**2 / 2 - 2


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    monkeypatch.setattr(sources, "MAX_ROWS", 3)
    large = TEXT.encode() + b" " * 5000
    for content in (large, gzip.compress(large), zipped(table=large)):
        with pytest.raises(InputError, match="bytes.*limit of 1,000"):
            read(tmp_path, content)
    with pytest.raises(InputError, match="4 rows, beyond the limit of 3"):
        read(tmp_path, "a,b\n" + "1,2\n" * 4)
