"""The encoding that a dBase table states, alone or as part of a shapefile."""

import codecs
import re

# Windows' numbers for the encodings that Python does not know as cp<number>.
_CODE_PAGES = {
    "10000": "mac-roman", "20127": "ascii", "20866": "koi8-r", "21866": "koi8-u",
    "20932": "euc-jp", "51932": "euc-jp", "51949": "euc-kr", "54936": "gb18030", "65001": "utf-8",
    **{str(28590 + part): f"iso8859-{part}" for part in (*range(1, 10), 13, 15)},
}  # fmt: skip
# dBase's language drivers, byte 29 of a .dbf. Those for "ANSI" are left out: programs write them
# whatever the text is in.
_LANGUAGE_DRIVERS = {
    "cp437": (1, 9, 11, 13, 15, 17, 21, 24, 25, 27),
    "cp850": (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    "cp852": (31, 34, 35, 64, 100, 135),
    "cp865": (8, 23, 102), "cp866": (38, 101), "cp857": (107, 136), "cp737": (106, 134),
    "cp860": (36,), "cp861": (103,), "cp863": (28, 108), "cp874": (80, 124),
    "cp932": (19, 123), "gbk": (77, 122), "cp949": (78, 121), "cp950": (79, 120),
    "cp1250": (200,), "cp1251": (201,), "cp1254": (202,), "cp1253": (203,), "cp1257": (204,),
}  # fmt: skip
# Text labelled with the first is, in practice, in the second, which contains it.
_SUPERSETS = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gb2312": "gbk", "ascii": "utf-8"}


def codec_named(label: str) -> str | None:
    """Python's name for an encoding as a .cpg spells it.

    Examples
    --------
    >>> [codec_named(label) for label in ("ANSI 1251", "88592", "65001", "OEM 866", "System")]
    ['cp1251', 'iso8859-2', 'utf-8', 'cp866', None]
    """
    label = label.strip().lower()
    bare = re.sub(r"[\W_]", "", label)
    if part := re.fullmatch(r"(?:iso)?8859(\d+)", bare):
        label = f"iso8859-{part[1]}"
    elif page := re.fullmatch(r"(?:ansi|oem|cp|codepage|windows|win|ibm|ms|dos)*(\d+)", bare):
        label = _CODE_PAGES.get(page[1], f"cp{page[1]}")
    elif bare.startswith("utf8"):
        label = "utf-8"
    # These two mean the code page of whichever machine is reading.
    for spelling in () if bare in ("ansi", "oem") else (label, bare):
        try:
            b"a".decode(spelling)
        except (LookupError, ValueError):
            continue
        name = codecs.lookup(spelling).name
        return _SUPERSETS.get(name, name)
    return None


def stated_encoding(cpg: bytes, header: bytes) -> str | None:
    """The encoding that the text of a .cpg file states, or else the header of the .dbf."""
    label = re.sub(rb"[^ -~]", b"", cpg).decode().strip()
    if codec := codec_named(label):
        return codec
    driver = int(label[5:]) if re.fullmatch(r"LDID/\d+", label) else int.from_bytes(header[29:30])
    return next((codec for codec, known in _LANGUAGE_DRIVERS.items() if driver in known), None)
