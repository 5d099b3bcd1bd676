"""From settings to a study, an index and a plan."""

from collections.abc import Callable
from functools import partial

import geopandas as gpd

import geoterr as gt
from geoterr.cli.sections import OF_POLICIES, Settings, options
from geoterr.cli.settings import build
from geoterr.cli.steps import take_steps
from geoterr.core.parallel import together
from geoterr.core.progress import progress
from geoterr.geography.centers import CENTER_COLUMNS
from geoterr.inputs.units.overlay import read_overlay


def load_study(settings: Settings) -> "gt.Study":
    if "experience" not in settings:
        return fit_index(settings, lambda _: None).study
    with progress("Reading the files", 2) as bar:
        units = _load_units(settings)
        bar.update()
        table = settings["experience"]
        keywords = {key: value for key, value in options(table).items() if value is not None}
        if keywords.keys() & OF_POLICIES:
            experience = gt.aggregate(table["path"], **keywords)
        else:
            experience = gt.read_experience(table["path"], **keywords)
        bar.update()
        return gt.Study(units, experience, **settings["study"])


def _load_units(settings: Settings) -> gpd.GeoDataFrame:
    if "census" in settings:
        units = gt.read_census(settings["census"]["path"], **options(settings["census"]))
    else:
        units = gt.read_units(settings["units"]["path"], **options(settings["units"]))
    if "centers" in settings:
        chosen = dict(settings["centers"])
        if chosen["blocks"] is not None:
            chosen["blocks"] = read_overlay(chosen["blocks"])
        units[list(CENTER_COLUMNS)] = gt.centers(units, **chosen).to_numpy()
    if settings.get("features", {}).get("add"):
        units = gt.density_features(units, settings["features"]["columns"])
    return units


def fit_index(settings: Settings, meanwhile: Callable[["gt.Study"], object]) -> "gt.Index":
    """`meanwhile` is work on the study that needs no index, for a core that the fit leaves idle."""
    if "saved" in settings:
        return gt.load(settings["saved"]["path"]).index
    method = build("method", settings["method"])
    if "joint" not in settings:
        study = load_study(settings)
        jobs = partial(method.fit, study), partial(meanwhile, study)
        return together(*jobs, units=len(study.units))[0]
    table, units = settings["joint"], _load_units(settings)
    keywords = options(table) | settings["study"]
    return gt.fit_jointly(table["path"], units, method=method, **keywords).index


def make_plan(settings: Settings, index: "gt.Index") -> "gt.Plan":
    return take_steps(build("grouping", settings["grouping"]).group(index), settings["steps"])
