"""Claims experience, from a file as it was saved to a clean frame."""

from collections.abc import Mapping

import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.periods import name_periods
from geoterr.core.schema import AMOUNTS, KEYS
from geoterr.errors import InputError, counted, listing
from geoterr.inputs.experience import rules
from geoterr.inputs.experience.repeats import drop_repeats, drop_repeats_by_other_columns
from geoterr.inputs.experience.roles import check_rivals, choose_roles
from geoterr.inputs.experience.rules import ROLES, RowLog, Rows
from geoterr.inputs.experience.sums import by_content, has_repeats, key_codes, present, sum_repeats
from geoterr.inputs.layouts.flatten import flatten, join_files
from geoterr.inputs.tables import sources
from geoterr.inputs.tables.folders import list_files
from geoterr.inputs.tables.frames import is_frame
from geoterr.inputs.tables.headers import find_id, missing_column, role_columns
from geoterr.inputs.tables.load import Table, TableSource, load_table
from geoterr.inputs.tables.table import is_blank

# A few blank ids are unknown addresses. More suggest an id written only where it changes.
_MOST_BLANK_IDS = 0.25


def read_experience(
    source: TableSource,
    id: str | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read exposure and claims by unit from a table in a file or a frame.

    Titles, empty rows and totals are skipped, and repeated rows are summed. Whatever was mended
    is given in one `DataWarning` and repeated in the notes of a `Study`.

    Parameters
    ----------
    source : path, list of paths or frame
        CSV, Excel, ods, Parquet, Arrow, dBase, SAS or Stata files, a folder of them, or a pandas,
        polars or Arrow frame.
    id : str, optional
        The column of unit ids. It may be left out where only one column looks like an id.
    columns : dict, optional
        Your own headers, as ``{"exposure": "Car Yrs"}``. ``None`` ignores an optional column.
        Usual synonyms, such as ``Claim Count`` or ``Incurred``, need no entry. Naming a
        ``valuation`` column keeps only the latest valuation.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    encoding : str, optional
        That of a text file which is not Unicode or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    dayfirst : bool, optional
        How to read periods such as ``01/07/2021``, where it matters.

    Returns
    -------
    DataFrame
        ``unit``, ``period`` and ``coverage`` as text (``"all"`` when absent), ``exposure``, and
        where given ``claims``, ``losses``, ``class_factor``, ``symbol_factor`` and
        ``losses_squared`` (into which a ``severity_sd`` column is converted).

    Notes
    -----
    A file is known by its content, and one of another format is refused by name. Any may be gzipped
    or zipped, and a map layer or JSON may serve as a table. Excel means xlsx, xls or xlsb; SAS
    means sas7bdat or version 5 transport.

    **Columns**

    Case, spacing and punctuation in headers do not matter. Unless every column has its name from
    this list, the notes say which played each role, and which were left.

    - The id: also unit, ZIP, ZCTA, postcode, town or GEOID.
    - ``exposure`` (needed): also earned exposure or car years.
    - ``claims``: also claim count or number of claims. Without it, ``losses`` are needed, and so is
      the study's ``claim_size``.
    - ``losses``: also incurred, paid or claim amount. Without it the index is frequency alone.
    - ``period``: a year, date or label; also year, accident year, date or fold.
    - ``coverage``: also cover or peril.
    - ``class_factor``, ``symbol_factor``: mean relativities, which the index is net of.
    - ``valuation``: when the claims were valued; also valuation date, as of or development age.
    - ``severity_sd``: the sample standard deviation of claim sizes.

    Of two columns for one role, the plainly better is taken: earned over written, incurred over
    paid, a count of claims over an amount. If their values agree, either is. A usual name beats one
    that is only alike (``Incurred``, ``Trended Losses``), with a warning. Otherwise (``Incurred``
    and ``Ultimate Losses``, ``Exposure`` and ``Exposure.1``) you must name one. So you must if a
    plain ``Exposure`` or ``Claims`` holds money, and another column would give a usual frequency.

    An identifier is never an amount or a period. ``Claim No`` is not a count, nor is ``Claim #``
    unless every row has one that is within its exposure. A plain ``Year`` beside ``Make`` and
    ``Model`` is the car's. Beside only one such column it is the period, with a warning if it has
    over five years, and an error if over twelve.

    **Tables as they were saved**

    - UTF-8, UTF-16, byte-order marks: detected.
    - Windows-1252: assumed with a warning; other code pages must be named. A file that states its
      own, or is UTF-8, is read as that (``encoding=``).
    - Commas, semicolons, tabs, pipes: detected.
    - ``$1,234.50``, ``1.234,5``, ``(250)``, ``250-``, a lone ``-``: 1234.5, 1234.5, −250, −250, 0.
    - Only numbers like ``1,234`` that read both ways: a decimal point in a comma-separated file,
      otherwise an error (``decimal=``).
    - Titles, empty rows, repeated headers, footnotes: skipped.
    - Several sheets: the only visible one with the needed columns is read (``sheet=``).
    - A hidden sheet, hidden rows: a sheet is read only if no visible one holds a table; rows are
      read; both with a warning (``sheet=``).
    - A formula that was never computed, or an error such as ``#REF!``, in a column that is used: an
      error that names it. As an id, it is no id. A formula that was never computed shows only in
      xlsx files, and is a blank in others.
    - A sheet that ends on Excel's last row: an error, since it was cut off; a warning for a CSV of
      that length.
    - Labels in merged cells: given to each row.
    - A period that spans others (``2021-2023`` beside ``2021``, ``2022``; a year beside its
      quarters): a total if it equals their sum for the unit and coverage; otherwise an error, or a
      warning if it spans only one.
    - ``BI``, ``bi ``, ``BI.``: one coverage, in its commonest spelling.
    - Repeated rows: summed, with factors averaged by exposure; exact copies are pointed out.
    - A blank or ``n/a`` amount: 0 with a warning, but an error if the row has claims or losses.
    - A blank period or coverage: an error.
    - A date that stands for none, such as 9999-12-31: counted in the latest period, with a warning.
    - A blank id: left out with a warning; an error if over a quarter of rows have none.
    - ``'=text`` in a CSV: the apostrophe that guards ``=``, ``+``, ``-``, ``@``, tab or return is
      removed.

    **Rows that repeat other rows**

    Totals are never counted. A row labelled ``Total`` or ``Essex Total`` is one. Any other is found
    by its sums, in any column of labels, used or not: it equals the rows that share its other keys
    (SQL's ``ROLLUP`` and ``CUBE``), or the rows just above or below it (a region). Honest rows can
    add up too, so the digits that must agree depend on the label:

    - ``All``, ``Statewide`` and the like: any.
    - Blank, ``NULL``, or unlike the others (a state or ``99999`` among ZIPs, a county among towns,
      ``Liability`` beside ``BI`` and ``PD``): one.
    - A name among names: five.
    - A year among years, a ZIP among ZIPs: twelve, in a table of up to 20,000 rows.

    Digits are added up over all the rows of a label. An exposure of 1,310 with 52 claims has about
    four, in a column of round tens. Zeros have none, a small or round number has a third of one,
    and rows with no claims lose two. So 13 + 14 = 27 proves nothing. A row that adds up in too few
    digits is kept, and a warning names it. A policy, known by its id or by an exposure of about a
    year or less, is never taken for a total by its sums alone.

    A period called ``Average`` is left out too. ``columns={"total": None}`` keeps every row that
    is not so labelled, in the study as well.

    Where a unit, period and coverage has rows at several valuation dates or ages, with the same
    exposure and claims that do not fall away, only the latest is used. Rows that plainly do not
    restate one another are added up, and anything between is an error.
    ``columns={"valuation": "Stichtag"}`` always keeps the latest, and
    ``columns={"valuation": None}`` always adds. Rows on two bases, such as earned and written, are
    an error. Files that give the same exposure again are added up, with a warning.

    Folder names such as ``year=2024`` are columns, whether you give the whole folder or some of its
    parts. Of a Delta Lake table only the current files are read. One with deletion vectors or
    renamed columns is refused, as is a Hudi table, and an Iceberg table unless all of its files are
    current.

    **Layouts made for reading**

    - Periods or coverages across the columns, in one header (``2022 Claims``, ``BI_Losses``) or in
      stacked ones: read if each has exposure and claims; coverages may share one exposure.
    - A titled block of rows for each: read if each title names one period or coverage.
    - A sheet for each: read if the sheets have the same columns, and their names differ only in
      that.
    - A file for each: read likewise, where `aggregate` sums them as one, with a warning.
    - A compact pivot table, with years or coverages nested in ``Row Labels``: read if each outer
      row is blank or the sum of those under it.
    - A label written only where it changes: read if the rows then all have different keys.

    Any other is refused by name. In a title or header, a coverage is known by a usual name (``BI``,
    ``Collision``, ``Fire``), or by being called one (``Coverage: X9``).

    **Limits**

    A table may have 50,000,000 rows, and a text file or sheet 5,000 columns. A sheet may fill
    100,000,000 cells. A file, or an archive unpacked, may take 4 GB, and an archive hold 10,000
    files. Tables are read into memory; `aggregate` streams those that do not fit.

    Examples
    --------
    >>> sent = pd.DataFrame({"ZIP": ["01001"], "Car Years": ["1,250.5"], "Claim Count": [60]})
    >>> read_experience(sent, id="zip")
        unit period coverage  exposure  claims
    0  01001    all      all    1250.5    60.0
    """
    named, id = rules.named_roles(columns, ROLES, id)
    if isinstance(source, pd.DataFrame) and source.attrs.get(rules.NO_TOTALS):
        named["total"] = None
    if is_frame(source):
        table = flatten([load_table(source, decimal=decimal, called="The experience")], id, named)
    else:
        notes, expected = Notes(), rules.expected_columns(named, id)
        files = list_files(source, notes)
        size = sum(file.path.stat().st_size for file in files)
        sources.require_at_most(size, sources.MAX_BYTES, "bytes", files[0].name)
        parts = [flatten(f.load(sheet, encoding, decimal, expected), id, named) for f in files]
        table = parts[0] if len(parts) == 1 else join_files(parts, id, named)
        table.notes.extend(notes)
    rows = _tidy(table, id, named, dayfirst)
    table.notes.warn(table.name)
    Notes([*Notes.carried_by(source), *table.notes]).attach(rows)
    # Once summed, policies would look like rows that can be totals.
    if "total" in named or len(rows) < len(table.cells):
        rows.attrs[rules.NO_TOTALS] = True
    return rows


def tidy_experience(
    table: Table, id: str | None, named: Mapping[str, str | None], dayfirst: bool | None = None
) -> pd.DataFrame:
    """The standard columns of `table`. What is mended is added to its notes."""
    return _tidy(flatten([table], id, named), id, named, dayfirst)


def _tidy(
    table: Table, id: str | None, named: Mapping[str, str | None], dayfirst: bool | None
) -> pd.DataFrame:
    columns, name = list(table.cells.columns), table.name
    unit = find_id(columns, id, name, table.notes, "id= (--id or --experience-id)")
    chosen = {**named, "unit": unit} if id else named
    roles = choose_roles(columns, ["unit", *ROLES], chosen, unit, name, ["exposure"], table.notes)
    if not {"claims", "losses"} & roles.headers.keys():
        raise missing_column("claims", columns, name)
    check_rivals(table, roles, table.notes)
    if roles.unused or any(role not in ("unit", header) for role, header in roles.headers.items()):
        table.notes.explain(f"The experience was read taking {roles}")
    rows = rules.read_rows(table, roles.headers, RowLog(table.notes))
    drop_repeats_by_other_columns(rows, table, named)
    drop_repeats(rows, named)
    unnamed = rows.values["unit"] == ""
    if unnamed.mean() > _MOST_BLANK_IDS and unnamed.sum() > 1:
        raise InputError(f"{name}, {rows.cite(unnamed)}: {unit!r} {rules.FILL_IN}")
    rules.check_amounts(rows)
    rules.settle(rows, named)
    labels = list(rows.values["period"].cat.categories)
    names = dict(zip(labels, name_periods(labels, dayfirst)[0], strict=True))
    rows.values["period"] = rules.relabeled(rows.values["period"], names.__getitem__)
    tidy = _one_row_a_key(rows, table).reset_index(drop=True)
    return tidy.assign(**{key: tidy[key].cat.categories.take(tidy[key].cat.codes) for key in KEYS})


def _one_row_a_key(checked: Rows, table: Table) -> pd.DataFrame:
    """Repeated rows summed, with a note of any that are exact copies."""
    rows, headers = checked.values, checked.headers
    key = key_codes(rows)
    if not has_repeats(key):
        return rows
    unused = [column for column in table.cells if column not in headers.values()]
    order, alike = by_content(key, rows.drop(columns=KEYS))
    summed = sum_repeats(rows, order)
    table.notes.add(
        f"Rows with the same unit, period and coverage were summed: {len(rows):,} became "
        f"{len(summed):,}." + (f" Columns not used: {listing(unused)}." if unused else "")
    )
    if policy := next((c for c in role_columns(unused, "policy") if unused.count(c) == 1), None):
        claimed = rows[rows.filter(["claims", "losses"]).gt(0).any(axis=1) & (rows["exposure"] > 0)]
        same = claimed[[*KEYS, "exposure"]].assign(policy=table.cells[policy])
        if (again := same.duplicated() & ~is_blank(same["policy"])).any():
            table.notes.add(
                f"Rows with claims repeat the {policy!r} and the exposure of another "
                f"({checked.cite(rows.index.isin(same.index[again]))}), and each was counted. If "
                "a join to the claims repeated them, use aggregate (geoterr aggregate) first."
            )
    repeats = rows[alike]
    repeats = repeats[repeats[present(AMOUNTS, rows)].ne(0).any(axis=1)]
    others = table.cells.loc[repeats.index, list(dict.fromkeys(unused))].astype(str)
    copies = repeats.index[pd.concat([repeats, others], axis=1, ignore_index=True).duplicated()]
    if len(copies):
        table.notes.add(
            f"{counted(len(copies), 'row is an exact copy', 'rows are exact copies')} of an "
            f"earlier row ({checked.cite(rows.index.isin(copies))}) and counted again. Remove "
            "any duplicates made by mistake."
        )
    return summed
