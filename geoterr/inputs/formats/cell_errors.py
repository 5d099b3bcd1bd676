"""The cells of an xls, xlsb or ods sheet that hold an error, which calamine gives as blanks.

Each function gives the errors' text by row and column from 0, for the sheet at a position. The
layouts are those of Microsoft's [MS-CFB], [MS-XLS] and [MS-XLSB], and of OpenDocument.
"""

import re
from collections.abc import Iterator
from struct import unpack_from
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

Errors = dict[tuple[int, int], str]

_TEXTS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}
_OTHER = "#VALUE!"


def in_xls(data: bytes, position: int) -> Errors:
    stream = _workbook_stream(data)
    starts = [unpack_from("<I", body)[0] for kind, body in _xls_records(stream, 0) if kind == 0x85]
    errors = {}
    for kind, body in _xls_records(stream, starts[position]):
        if kind == 0x205 and body[7]:  # A constant
            errors[unpack_from("<HH", body)] = _TEXTS.get(body[6], _OTHER)
        elif kind == 0x06 and body[6] == 2 and body[12:14] == b"\xff\xff":  # A formula's result
            errors[unpack_from("<HH", body)] = _TEXTS.get(body[8], _OTHER)
    return errors


def _xls_records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Up to the first record that marks an end. A sheet's cells come before any chart in it."""
    while offset + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, offset)
        if kind == 0x0A:
            return
        yield kind, stream[offset + 4 : offset + 4 + size]
        offset += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    """An xls file is a small file system, in which a table gives each sector's next one."""
    size = 1 << unpack_from("<H", data, 30)[0]
    directory, _, _, small_table, _, more, count = unpack_from("<7i", data, 48)

    def follow(source: bytes, step: int, table: np.ndarray, sector: int) -> bytes:
        parts: list[bytes] = []
        while 0 <= sector < len(table) and len(parts) < len(table):
            parts.append(source[sector * step : (sector + 1) * step])
            sector = int(table[sector])
        return b"".join(parts)

    listed, sectors = np.frombuffer(data[76:512], "<i4").tolist(), data[size:]
    for _ in range(min(count, len(data) // size)):
        *further, more = np.frombuffer(sectors, "<i4", size // 4, more * size).tolist()
        listed += further
    table = np.frombuffer(
        b"".join(sectors[n * size : (n + 1) * size] for n in listed if n >= 0), "<i4"
    )
    entries = follow(sectors, size, table, directory)
    names = [
        entries[n : n + 64].decode("utf-16-le", "replace") for n in range(0, len(entries), 128)
    ]
    entry = next(n for n, name in enumerate(names) if re.match("(?i)(work)?book\x00", name))
    start, length = unpack_from("<iI", entries, 128 * entry + 116)
    if length >= 4096:
        return follow(sectors, size, table, start)
    small = follow(sectors, size, table, unpack_from("<i", entries, 116)[0])
    return follow(small, 64, np.frombuffer(follow(sectors, size, table, small_table), "<i4"), start)


def in_xlsb(archive: ZipFile, position: int) -> Errors:
    sheets = [body for kind, body in _xlsb_records(archive.read("xl/workbook.bin")) if kind == 156]
    link = sheets[position][12:][: 2 * unpack_from("<I", sheets[position], 8)[0]].decode(
        "utf-16-le"
    )
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    errors, row = {}, 0
    for kind, body in _xlsb_records(archive.read("xl/" + target.removeprefix("/xl/"))):
        if kind == 0:
            row = unpack_from("<I", body)[0]
        elif kind in (3, 11):  # A constant, and a formula's result
            errors[row, unpack_from("<I", body)[0]] = _TEXTS.get(body[8], _OTHER)
    return errors


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """A record's kind and size have seven bits to a byte. The eighth says that another follows."""
    offset = 0
    while offset < len(data):
        head = [0, 0]
        for field in (0, 1):
            for shift in range(0, 28, 7):
                head[field] |= (data[offset] & 127) << shift
                offset += 1
                if data[offset - 1] < 128:
                    break
        yield head[0], data[offset : offset + head[1]]
        offset += head[1]


def in_ods(archive: ZipFile, position: int) -> Errors:
    content = archive.read("content.xml")
    if b'value-type="error"' not in content:
        return {}

    def repeats(element: ElementTree.Element) -> int:
        return next((int(n) for key, n in element.items() if key.endswith("-repeated")), 1)

    errors: Errors = {}
    row = 0
    sheet = ElementTree.fromstring(content).findall(".//{*}spreadsheet/{*}table")[position]
    for cells in sheet.iterfind(".//{*}table-row"):
        column = 0
        for cell in cells:
            if any(key.endswith("}value-type") and kind == "error" for key, kind in cell.items()):
                text = "".join(cell.itertext()).strip()
                places = np.ndindex(repeats(cells), repeats(cell))
                text = text if text in _TEXTS.values() else _OTHER
                errors |= {(row + down, column + across): text for down, across in places}
            column += repeats(cell)
        row += repeats(cells)
    return errors
