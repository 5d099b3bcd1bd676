"""Policy records summed into experience by unit, period and coverage."""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from numbers import Integral, Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.progress import progress
from geoterr.core.settings import require_count, require_flag
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.inputs.experience.rules import COORDINATES, named_roles
from geoterr.inputs.policies.claims import ClaimTable, read_claims
from geoterr.inputs.policies.columns import CLAIM_ROLES
from geoterr.inputs.policies.dask import is_dask_frame, tally_partitions
from geoterr.inputs.policies.dates import day_of_setting
from geoterr.inputs.policies.files import file_tables, frame_tables
from geoterr.inputs.policies.points import Polygons
from geoterr.inputs.policies.result import finish
from geoterr.inputs.policies.rows import ROLES, PolicyReader, PolicySettings
from geoterr.inputs.policies.survey import NewReader, read_book
from geoterr.inputs.tables.folders import list_files
from geoterr.inputs.tables.frames import arrow_reader_of, is_frame
from geoterr.inputs.tables.headers import column_option, named_columns
from geoterr.inputs.tables.sources import FilePath, each_source
from geoterr.inputs.units.crs import settle_crs
from geoterr.inputs.units.read import read_units


def aggregate(
    policies: Any,
    id: str | None = None,
    *,
    units: gpd.GeoDataFrame | None = None,
    crs: Any = None,
    columns: Mapping[str, str | None] | None = None,
    cap: float | Mapping[str, float] | None = None,
    spread: bool = True,
    folds: int | None = None,
    seed: int = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    as_of: str | date | None = None,
    dayfirst: bool | None = None,
    claims: FilePath | Sequence[FilePath] | pd.DataFrame | None = None,
    claim_columns: Mapping[str, str | None] | None = None,
    claim_sheet: str | int | None = None,
) -> pd.DataFrame:
    """Sum policy records into experience that is ready for a `Study`.

    Files are read a piece at a time, so they may be larger than memory. Whatever was left out or
    assumed is given in one `DataWarning` and repeated in the notes of a `Study`.

    Parameters
    ----------
    policies : path, list of paths or frame
        Anything that `read_experience` takes, or a Dask DataFrame. Each row needs exposure, or
        the dates of its term, and a claim count unless the `claims` are given apart.
    id : str, optional
        The column of unit ids. It may be left out where only one column looks like a unit's id.
    units : GeoDataFrame, optional
        In place of `id`: polygons in which to place each row by its longitude and latitude, or
        by its point if `policies` is a GeoDataFrame. Where polygons overlap, a point goes to the
        smallest, and on a border to the first id.
    crs : str, int or pyproj.CRS, optional
        That of the policies' coordinates, if they are not degrees.
    columns : dict, optional
        Your own headers for ``period``, ``coverage``, ``exposure``, ``claims``, ``losses``,
        ``losses_squared`` or ``severity_sd``, ``class_factor`` (each policy's class relativity),
        ``symbol_factor``, ``valuation``, ``longitude``, ``latitude``, the ids ``policy``,
        ``vehicle`` and ``claim_number``, and the dates ``effective``, ``expiration``,
        ``cancellation`` and ``loss_date``. ``None`` ignores a column.
    cap : float or dict, optional
        The most that one claim may count for, or such an amount by coverage.
    spread : bool
        Whether the excess over the cap is shared back within its coverage and period, in
        proportion to capped losses.
    folds : int, optional
        Deal the policies at random into this many folds, which replace the periods. Rows with
        the same policy id stay together.
    seed : int
        For the folds.
    sheet, encoding, decimal : optional
        As in `read_experience`.
    as_of : str or date, optional
        Earn exposure from the dates of each term, through the end of this day.
    dayfirst : bool, optional
        Whether ``01/07/2022`` is in July, where no date in the table shows it.
    claims : path, list of paths or frame, optional
        A table with a row for each claim, which is read whole. It takes the place of any claims
        and losses in the policies' own rows.
    claim_columns, claim_sheet : optional
        As `columns` and `sheet`, for that table.

    Returns
    -------
    DataFrame
        As from `read_experience`. ``pd.DataFrame(result.attrs["reconciliation"])`` leads from
        the totals that were read to those that were used.

    Notes
    -----
    Blanks, totals, valuations, layouts and spellings follow the rules of `read_experience`. A row
    such as ``All`` is known for a total only once the policies are summed, so its amounts must all
    be filled in. Negative amounts are summed like any other.

    A period that is a date is grouped by its calendar year, with all of its row's exposure. With no
    period or no coverage, all rows are summed as one, and a warning lists the unused columns. Class
    and symbol factors are averaged by exposure, and a blank takes the mean of the others; leave
    territory out of them. Points outside every polygon are left out, with a warning.

    The reconciliation has these lines, where they apply: ``read``, ``totals rows``,
    ``earlier valuations``, ``no amounts`` (as in a footnote), ``no id``, ``no coordinates``,
    ``outside the polygons``, ``repeated by a join``, ``canceled``, ``after as_of``,
    ``not in force``, ``no policy``, ``no such coverage``, ``over the cap``, ``spread back`` and
    ``used``. Ids with no polygon and negative totals are left to the `Study`.

    **Exposure from dates**

    Exposure is earned from dates if the table has no exposure column, or if `as_of` is given. Each
    row is one car, unless a column gives the exposure of its whole term. The periods are calendar
    years, unless you name a ``period`` of your own.

    - A year from any day earns exactly 1. From July 1, 2022, that is 184/365 in 2022 and 181/365
      in 2023; a year later it is 184/366 and 182/366. Six months earn their days, such as 184/365.
    - Cover ends as the day of expiration or cancellation begins. But if most terms end the day
      before a whole number of months, as January 1 to December 31 does, expiration day is covered.
    - With a blank expiration, or one such as 9999-12-31, a policy earns until its cancellation or
      `as_of`. A date in 1900 is read as blank.
    - Dates may be ISO, month first, day first, ``01JUL2022``, ``20220701`` or Excel's day numbers.
      One that does not exist is an error, and so is an expiration before its effective date.
    - A claim goes to the year of its loss date. It is left out, with a warning, if that is after
      `as_of` or the policy was not in force. With no loss date it is split as the exposure is.
    - With `as_of` on March 31, the latest year has 90 days. A study takes each unit's exposure from
      that year, so 4,000 cars show as about 1,000, and floors such as ``min_exposure`` are on that
      scale. Claim rates use all the years. A December 31 gives whole years.

    **A table of claims**

    It needs the policy number, and may have the loss date (or accident year), losses, coverage,
    vehicle, claim number and a count. Rows with one claim number and coverage are payments on one
    claim.

    A claim goes to the row of its policy and coverage that was in force on its day, so renewals may
    share a number. If two cars were in force and the claim names neither, each gets half. Policies
    that have a year and no dates take the claims of that calendar year. A claim that finds no row
    is named in a warning, and counted in the reconciliation.

    **Policies joined to their claims**

    A join repeats a policy once for each claim. Rows that all have claims, and agree in the policy
    number and in every column that is not about the claim, have their exposure counted once, with
    a warning. So has their count of claims, if three such rows each say 3. If they each say 1, and
    the book also has such twins without claims, they may be separate cars: all are counted, and a
    warning names them. ``columns={"policy": None}`` turns this off. Other duplicates are not looked
    for.

    **Large losses**

    - A row with n claims shows only their total, so it is capped at n times the limit. One large
      claim beside a small one can partly escape, and a warning counts the rows where that is
      possible. For an exact cap, give the `claims` as a table.
    - Negative amounts are capped alike, so a reversal cancels its claim.
    - The cap works row by row: sum the payments on a claim first.

    **The spread of claim sizes**

    ``losses_squared`` in the result is the sum of squared claim sizes, after any cap and spreading.
    With N claims and losses L, the standard deviation of severity is √((``losses_squared`` − L²/N)
    / (N − 1)).

    - If the rows hold at most one claim, or have their own ``losses_squared``, it is exact.
    - If the rows sometimes hold several claims, a row's L²/n misses n − 1 variances. They are
      estimated from the relative variance of the coverage's rows in that period, and a note gives
      the share of claims concerned.
    - If the rows are mostly groups (over half of claims are not the first in their row) or payments
      (over a tenth of losses are in rows with no claim), it is left out, with a note.

    **Folds**

    A policy's fold depends only on its id and the seed, so its rows stay together, in any order and
    any file. Folds are of about equal size. With no policy id, rows are dealt by position: the
    folds are the same for any chunking or partitioning, but change if the rows are reordered.

    Folds replace any periods in the data. A unit's exposure is then the sum over all years, not the
    latest year's: allow for that in floors such as ``min_exposure``.

    **Large books**

    Files are read a piece at a time. Memory grows with the number of combinations of unit, period
    and coverage, not with the number of rows, so cut ZIP+4 codes to five digits first. With policy
    numbers it also grows with the number of claims. Dates, a table of claims or a join mean going
    through the files two to four times. A workbook is read whole, and so is a file whose first
    megabyte or 20,000 rows show a layout made for reading, or subtotals in a column with no role.
    So is one of up to 10 MB whose rows are sums by class. In a larger file, in the files after it
    and in a Dask frame, such things are not looked for further down.

    Each partition of a Dask frame is summed where it lies, by your current client, with the same
    result as from a file. With ``dd.read_csv``, give ``dtype={"zip": str}`` to keep leading zeros.

    Examples
    --------
    >>> policies = pd.DataFrame(
    ...     {"zip": ["01001", "01001", "01002"], "exposure": [1, 0.5, 1], "claims": [0, 1, 0]}
    ... )
    >>> aggregate(policies, id="zip")
        unit period coverage  exposure  claims
    0  01001    all      all       1.5     1.0
    1  01002    all      all       1.0     0.0
    """
    return _aggregate(PolicyReader, (), **locals())[0]


def aggregate_with(
    new_reader: NewReader, variables: Sequence[str], policies: Any, **options: Any
) -> tuple[pd.DataFrame, PolicyReader]:
    """What `aggregate` gives through another kind of reader, and that reader.

    The columns of the rating `variables` are read too, and play no role.
    """
    given = inspect.signature(aggregate).bind(policies, **options)
    given.apply_defaults()
    return _aggregate(new_reader, variables, **given.arguments)


def _aggregate(
    new_reader: NewReader,
    variables: Sequence[str],
    *,
    policies: Any,
    id: str | None,
    units: gpd.GeoDataFrame | None,
    crs: Any,
    columns: Mapping[str, str | None] | None,
    cap: float | Mapping[str, float] | None,
    spread: bool,
    folds: int | None,
    seed: int,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    as_of: object,
    dayfirst: bool | None,
    claims: Any,
    claim_columns: Mapping[str, str | None] | None,
    claim_sheet: str | int | None,
) -> tuple[pd.DataFrame, PolicyReader]:
    named, id = named_roles(columns, ROLES, id)
    _check_numbers(cap, folds, seed)
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    polygons = None
    if units is not None:
        if id is not None:
            raise InputError("Give id= to sum by a column, or units= to place points, not both.")
        if isinstance(policies, gpd.GeoDataFrame) and not any(map(named.get, COORDINATES)):
            policies, crs = _with_coordinates(policies), policies.crs if crs is None else crs
        stated = settle_crs(None, 4326 if crs is None else crs, "The policy table", Notes())
        polygons = Polygons(read_units(units), stated)
    if dayfirst is not None:
        require_flag("dayfirst", dayfirst)
    last_day = None if as_of is None else day_of_setting(as_of, dayfirst)
    table = _claim_table(claims, named, claim_columns, claim_sheet, encoding, decimal)
    settings = PolicySettings(
        id, named, polygons, cap, folds, seed, decimal, last_day, dayfirst, table, variables
    )
    # An Arrow stream can be read only once.
    if not is_dask_frame(policies) and (opener := arrow_reader_of(policies)):
        policies = opener().read_all()
    reader = read_book(partial(_read_all, policies, encoding, sheet), settings, new_reader)
    return finish(reader, spread), reader


def _claim_table(
    claims: Any,
    named: Mapping[str, str | None],
    claim_columns: Mapping[str, str | None] | None,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> ClaimTable | None:
    if claims is None:
        if claim_columns or sheet is not None:
            raise InputError("claim_columns and claim_sheet need a table of claims= (--claims).")
        return None
    for given in each_source(claims):
        if isinstance(given, str) and re.fullmatch(r"[\w #]+", given) and not os.path.exists(given):
            raise InputError(
                f"claims= (--claims) is a table of claims, and there is no file {given!r}. To name "
                f"the policies' own column of claim counts, give {column_option('claims', given)}."
            )
    own = named_columns(claim_columns, CLAIM_ROLES)[0]
    source = claims.compute() if is_dask_frame(claims) else claims
    return read_claims(source, named, own, sheet, encoding, decimal)


def _check_numbers(cap: object, folds: object, seed: object) -> None:
    if isinstance(cap, Mapping) and not all(isinstance(name, str) for name in cap):
        raise InputError(f"The keys of cap must be coverages as text, not {listing(cap)}.")
    single = [] if cap is None else [cap]
    for amount in cap.values() if isinstance(cap, Mapping) else single:
        if isinstance(amount, bool) or not isinstance(amount, Real) or not float(amount) > 0:
            raise InputError(f"cap must be an amount above 0, such as 100_000, not {amount!r}.")
    if folds is not None and not (isinstance(folds, Integral) and 2 <= int(folds) <= 1000):
        raise InputError(f"folds must be a whole number from 2 to 1,000, not {folds!r}.")
    require_count("seed", seed, least=0)


def _with_coordinates(policies: gpd.GeoDataFrame) -> pd.DataFrame:
    shapes = policies.geometry
    other = shapes.notna().to_numpy() & (shapes.geom_type != "Point").to_numpy()
    if other.any():
        raise InputError(
            f"The geometry of {counted(int(np.sum(other)), 'policy', 'policies')} is not a point "
            f"(row {listing(shapes.index[other])}). Use its representative_point()."
        )
    frame = pd.DataFrame(policies.drop(columns=shapes.name))
    return frame.assign(longitude=shapes.x.to_numpy(), latitude=shapes.y.to_numpy())


def _read_all(
    policies: Any,
    encoding: str | None,
    sheet: str | int | None,
    settings: PolicySettings,
    new_reader: NewReader,
) -> PolicyReader:
    if is_dask_frame(policies):
        return tally_partitions(policies, new_reader(settings, several=True))
    if is_frame(policies):
        reader = new_reader(settings)
        tables = frame_tables(policies, reader)
    else:
        notes = Notes()
        files = list_files(policies, notes)
        reader = new_reader(settings, several=len(files) > 1)
        reader.tally.log.notes.extend(notes)
        tables = file_tables(files, reader, sheet, encoding)
    with progress("Summing policies") as bar:
        for table in tables:
            reader.add(table)
            bar.update(len(table.cells))
    return reader
