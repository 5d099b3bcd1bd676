"""The class plan and the geography, fitted together."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.core.schema import FACTORS
from geoterr.core.settings import require_amount, require_count, require_flag
from geoterr.errors import InputError, require_choice
from geoterr.indices.index import Method
from geoterr.indices.methods.spatial.method import Spatial
from geoterr.inputs.policies.aggregate import aggregate
from geoterr.inputs.policies.dask import is_dask_frame
from geoterr.inputs.tables.frames import as_frame, is_frame
from geoterr.inputs.tables.sources import local_path
from geoterr.inputs.units.read import read_units
from geoterr.joint.classes import TABLE_COLUMNS
from geoterr.joint.estimator_model import check_estimator
from geoterr.joint.prediction import Predictor
from geoterr.joint.reading import Book, Source
from geoterr.joint.result import Joint
from geoterr.joint.terms import ClassSettings, class_settings
from geoterr.joint.turns import Alternation, JointStudy, with_notes
from geoterr.study.matching import match_experience
from geoterr.study.study import Study


def fit_jointly(
    policies: Any,
    units: gpd.GeoDataFrame,
    id: str | None = None,
    *,
    classes: str | Sequence[str],
    estimator: Any = None,
    severity_classes: str | Sequence[str] | None = None,
    severity_estimator: Any = None,
    method: Method | None = None,
    points: bool = False,
    tolerance: float = 0.005,
    max_turns: int = 5,
    seed: int = 0,
    **options: Any,
) -> Joint:
    """Fit class relativities and a geographic index together, so that neither absorbs the other.

    The classes are fitted net of the geography and of each period's level, then the geography net
    of class mix, and so on in turn. Each coverage has its own models of frequency and severity.

    Parameters
    ----------
    policies : path, list of paths or frame
        As for `aggregate`, with the class variables too. With a formula, files and Dask frames
        may be of any size.
    units : GeoDataFrame
        As for `Study`.
    id : str, optional
        The policies' column of unit ids. It may be left out where only one column looks like it.
    classes : str or list of str
        A formula for a log-link GLM, such as ``"spline(age) + fuel * use + C(zone)"``, or a list
        of columns. Without an `estimator`, each number in a list gets a spline.
    estimator : regressor, optional
        One in the style of scikit-learn whose ``fit`` takes ``sample_weight``. It is cloned.
    severity_classes, severity_estimator : optional
        The same for severity; by default those of frequency. ``"1"`` asks for no classes.
    method : optional
        For the geography; by default `Spatial`.
    points : bool
        Place each policy by its coordinates, as is done anyway where there is no id.
    tolerance : float
        Stop once no unit's index in any coverage moves by more than this share in a turn.
    max_turns : int
        Stop after this many turns in any case.
    seed : int
        For folds, and for an estimator whose ``random_state`` is not set.
    **options
        Any other option of `aggregate`, such as ``columns``, ``cap``, ``as_of`` or ``claims``, or
        of `Study`, such as ``base_rates``, ``crosswalk`` or ``barriers``.

    Notes
    -----
    A ``class_factor`` or ``symbol_factor`` column of your own is replaced.

    **A formula**

    The model is a log-link GLM: Poisson for frequency, and gamma for severity on capped losses. The
    formula is never run as Python.

    - ``fuel``, ``C(zone)``: categories, whether text or numbers that are codes. A name with a
      space, or one such as ``class``, goes in backticks. True and false are the numbers 1 and 0.
    - ``power``, ``log(value)``, ``I(age < 25)``: a straight line in a number, or in arithmetic on
      it.
    - ``spline(age)``: a cubic P-spline of up to 20 pieces, whose smoothness is learned by
      restricted maximum likelihood.
    - ``fuel * use``, ``spline(age) * sex``: interactions. Two splines cannot be crossed.
    - ``["age", "fuel"]``: a spline for each number, and categories for the rest.

    Severity has the same classes unless you give ``severity_classes``; ``"1"`` asks for none. A
    formula may make 500 columns. A level with fewer than five claims is pulled toward the base
    level by about one claim's worth of prior, with a warning. So that one loss cannot set a
    relativity, the class model sees none as more than the greater of 30 usual claims and 2% of all
    of them; this too warns.

    Relativities are against the category with the most exposure, or the median number. Standard
    errors allow for the geography having been estimated too, and for counts that vary over 1.2
    times as much as a Poisson's.

    **An estimator**

    The regressor, or a pipeline that ends in one, is cloned, and given a DataFrame with pandas
    categories, or with indicators if it refuses those. It fits frequency weighted by exposure, then
    average cost weighted by claims. Severity can have a ``severity_estimator``, or a formula as
    ``severity_classes``. ``joint.classes`` holds partial dependence, which has no standard errors.
    Four guards keep the geography on the map:

    - The first turn starts from the map that is left by an additive GLM, fitted within units.
    - The class mix of each half of the units comes from a clone fitted to the other half, so no
      unit's claims are learned by heart. Predictions are the mean of those two clones and a third,
      fitted to all the policies.
    - A variable with over 90% of its variance between units is held constant. In a formula it is
      used as you wrote it. Both warn.
    - If the estimator predicts the other half worse than no classes at all, its relativities are
      shrunk, with a warning.

    **The turns**

    Each turn fits the classes net of the geography, with a level for each period, so that they take
    no trend. Each unit may also depart from the map by a random effect, since the classes would
    otherwise take whatever the method shrinks away. Then the method is fitted net of each cell's
    class mix: ``class_factor`` for frequency and ``symbol_factor`` for severity.

    The fit stops when no unit's index in any coverage moves by more than 0.5% (``tolerance``), or
    after five turns (``max_turns``). ``joint.settled`` and the notes say which. Trees never settle
    exactly.

    Held-out scores of ``joint.index.study``, or of a plan made from it, repeat the joint fit
    without each held-out part. Every method that is compared gets that class mix. This needs the
    policies, so it does not hold for a plan loaded from a folder.

    **Large books**

    A formula is fitted by passes over chunks of the rows, and the result is the same for any
    files, chunks or partitions. Memory grows with the units, periods and columns of the formula,
    and as it does in `aggregate`.

    - Files of over a million rows are kept in a temporary file during the fit, at about 0.2 GB a
      million with ten variables. Set ``TMPDIR`` to choose its folder, which should be on a disk.
      The file is gone when the fit ends, however it ends.
    - A Dask frame stays on the workers of your current client, which send back only sums. If a
      worker is lost, Dask makes its partitions again. With no client it is treated as files are.
    - Held-out scores read such a book again, so leave it in place. They refuse one that has
      changed. With only one period, they also hold about 100 bytes for each claim.
    - A book with negative amounts is first regrouped, so that each reversal meets the rows of its
      unit, period and class. Each such group must fit in memory.
    - Of a number with over 100,000 distinct values, a fixed sample of that many sets the knots and
      the median. A variable may have up to 100,000 categories.
    - An estimator needs all the rows in memory, and takes up to five million. A term that is
      earned from dates counts once for each calendar year.

    **Predictions**

    A blank category is one of its own if blanks were fitted, and a table with no
    exposure column has an exposure of 1 in each row.

    Examples
    --------
    >>> import numpy as np
    >>> import geoterr as gt
    >>> units, _ = gt.example()
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"zip": rng.choice(units.index, 20_000), "exposure": 1.0})
    >>> policies["use"] = rng.choice(["private", "work"], 20_000, p=[0.7, 0.3])
    >>> policies["claims"] = rng.poisson(np.where(policies["use"] == "work", 0.4, 0.2))
    >>> joint = gt.fit_jointly(policies, units, id="zip", classes="use", method=gt.Mixed())
    >>> round(joint.classes.set_index("level")["relativity"]["work"])
    2
    """
    settings = _settings(classes, estimator, severity_classes, severity_estimator)
    method = Spatial() if method is None else method
    if isinstance(method, type) or not all(hasattr(method, name) for name in ("fit", "describe")):
        raise InputError(f"method is one such as Spatial(), not {method!r:.60}.")
    require_amount("tolerance", tolerance)
    require_count("max_turns", max_turns)
    require_flag("points", points)
    reading, studying = _sorted_options(options)
    if not isinstance(units, pd.DataFrame) or (id in units.columns and units.index.name != "unit"):
        units = read_units(units, id)

    if points and id is not None:
        raise InputError("Give id= to use a column, or points=True to use coordinates, not both.")
    source = Source(
        _lasting(policies),
        units,
        id,
        points,
        variables=list(dict.fromkeys(name for part in settings.values() for name in part.columns)),
        categories=settings["frequency"].categories | settings["severity"].categories,
        options=reading | {"seed": seed},
        whole=any(part.estimator is not None for part in settings.values()),
    )
    notes = Notes()
    with source.workspace() as workspace:
        experience, reader = source.read(workspace)
        for name in experience.columns.intersection(FACTORS):
            header = reader.headers[name]
            notes.add(f"Column {header!r} was not used: the fitted classes replace it.")
            del experience[name]
        study = JointStudy(units, experience, **studying)
        ids = study.units.index
        homes = match_experience(study.units, experience, study.crosswalk, Notes()).homes
        book = Book(source, study.experience, ids, homes)
        coverages = book.prepare(reader, workspace, notes)

        # With classes of its own, severity must not be lent any of the frequency's.
        if study.has_losses and settings["severity"].terms and hasattr(method, "class_on_size"):
            if method.class_on_size:
                notes.add("class_on_size was set to 0, since severity has classes of its own.")
            method = replace(method, class_on_size=0)  # type: ignore[type-var]
        study.alternation = Alternation(book, settings, method, tolerance, max_turns, seed)
        turns = study.alternation.fit(study, coverages, workspace)
        with workspace.stage("Measuring the relativities"):
            classes_of = turns.classes.items()
            tables = [t.assign(coverage=name) for name, c in classes_of for t in c.tables()]
            notes = Notes([*study.alternation.account(turns, study.has_losses), *notes])
            predictor = Predictor(turns.index, turns.classes, reader, homes)
            book.remember(coverages, workspace)
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=TABLE_COLUMNS)
    index = with_notes(turns.index, notes, table[TABLE_COLUMNS])
    Notes(index.notes).warn("The joint fit")
    return Joint(
        index=index,
        classes=table[TABLE_COLUMNS],
        turns=len(turns.changes) + 1,
        settled=bool(turns.changes) and turns.changes[-1] <= tolerance,
        reconciliation=pd.DataFrame(experience.attrs["reconciliation"]),
        notes=index.notes,
        _predictor=predictor,
    )


def _settings(
    classes: str | Sequence[str],
    estimator: Any,
    severity_classes: str | Sequence[str] | None,
    severity_estimator: Any,
) -> dict[str, ClassSettings]:
    for given in (estimator, severity_estimator):
        if given is not None:
            check_estimator(given)
    frequency = class_settings(classes, estimator, "classes")
    # A formula for severity is a GLM, whatever fits frequency.
    if severity_estimator is None and not isinstance(severity_classes, str):
        severity_estimator = estimator
    for_severity = classes if severity_classes is None else severity_classes
    severity = class_settings(for_severity, severity_estimator, "severity_classes")
    return {"frequency": frequency, "severity": severity}


def _sorted_options(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of `aggregate`, and those of `Study`."""
    names = [
        [
            name
            for name, parameter in inspect.signature(taker).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        for taker in (aggregate, Study)
    ]
    own = [name for name in inspect.signature(fit_jointly).parameters if name != "options"]
    for name in options:
        require_choice("option", name, [*names[0], *names[1], *own])
    return [{name: options[name] for name in taken if name in options} for taken in names]


def _lasting(policies: Any) -> Any:
    """The policies in a form that can be read again, even from another working folder."""
    if is_dask_frame(policies):
        return policies.copy()
    if is_frame(policies):
        return as_frame(policies)
    if isinstance(policies, list | tuple):
        return [local_path(each) for each in policies]
    return local_path(policies)
