"""Writing a plan's folder, with the study file that repeats it."""

from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path

import geoterr as gt
from geoterr.cli.basemap import basemap
from geoterr.cli.flags import METHODS
from geoterr.cli.paths import Hashes, with_paths
from geoterr.cli.sections import FIT, Settings, Table, options
from geoterr.cli.settings import build
from geoterr.cli.study_file import RECORD_FILE, STUDY_FILE, study_text
from geoterr.errors import warn
from geoterr.outputs.common.result_tables import write_csv
from geoterr.outputs.drawing.overlays import read_overlays
from geoterr.outputs.folder import check_folder, thin_shapes
from geoterr.study.study import places_in

EDITOR_FILE = "editor.html"
BESIDE_FILE = "beside.html"
CLASSES_FILE = "class_relativities.csv"


@dataclass
class Results:
    """A folder to be written. Whatever can be refused before the fit is refused on making this.

    `kept` is a study file in the folder that must not be replaced.
    """

    folder: Path
    settings: Settings
    hashes: Hashes
    kept: Path | None = None
    _surroundings: Table = field(init=False)
    _beside: "gt.Plan | None" = field(init=False)

    def __post_init__(self) -> None:
        table = self.settings.get("map", {})
        names = [STUDY_FILE, *[EDITOR_FILE] * table.get("edit", False)]
        self._beside = gt.load(table["beside"]) if table.get("beside") else None
        names += [BESIDE_FILE] * (self._beside is not None)
        names += [CLASSES_FILE] * ("joint" in self.settings)
        check_folder(self.folder, protect=self.hashes, extra_files=names, outputs=self._outputs)
        self._surroundings = basemap(table) | {
            "overlays": read_overlays(table.get("overlays")),
            "backdrop": table.get("backdrop", True),
        }

    @property
    def _outputs(self) -> list[str] | None:
        return self.settings.get("results", {}).get("outputs")

    def prepare(self, study: "gt.Study") -> None:
        """Do the work on the shapes that the files need, and that needs no plan."""
        thin_shapes(study, self._outputs, backdrop=self._surroundings["backdrop"])
        places_in(study)

    def write(self, plan: "gt.Plan") -> list[Path]:
        report = dict(self.settings.get("report", {}))
        compare, scheme = report.pop("compare", False), report.pop("scheme", None)
        if table := self.settings.get("impact"):
            report["impact"] = {"policies": table["path"], **options(table)}
        extras = self._record(plan) | self._extras(plan, report.get("title"))
        written = gt.save(
            plan,
            self.folder,
            outputs=self._outputs,
            extra_files=extras,
            protect=self.hashes,
            filing=self.settings.get("filing", {}),
            comparison=_comparison(plan.index, scheme or "each") if compare else None,
            settings=self._for_readers(),
            **report,
            **self._surroundings,
        )
        for name in (EDITOR_FILE, BESIDE_FILE, CLASSES_FILE):
            if name not in extras and (self.folder / name).exists():
                warn(f"{self.folder / name} is not from this plan. Delete it if it is out of date.")
        return written

    def _record(self, plan: "gt.Plan") -> dict[str, str]:
        if "grouping" not in self.settings:
            return {}
        text = study_text(self.settings, self.hashes, plan, self.folder)
        if self.kept is None:
            return {STUDY_FILE: text}
        same = self.kept.read_text(encoding="utf-8-sig", errors="replace") == text
        return {} if same and not (self.folder / RECORD_FILE).exists() else {RECORD_FILE: text}

    def _extras(self, plan: "gt.Plan", title: str | None) -> dict[str, str]:
        extras = {}
        if self.settings.get("map", {}).get("edit"):
            editor = gt.explore(plan, edit=True, title=title, **self._surroundings)
            extras[EDITOR_FILE] = editor.get_root().render()
        if self._beside is not None:
            titles = [title or "This plan", Path(self.settings["map"]["beside"]).name]
            both = gt.explore(plan, beside=self._beside, title=titles, **self._surroundings)
            extras[BESIDE_FILE] = both.get_root().render()
        if (classes := plan.index.study.classes) is not None:
            write_csv(classes, text := StringIO(newline=""))
            extras[CLASSES_FILE] = text.getvalue()
        return extras

    def _for_readers(self) -> Settings:
        """The inputs, for the report: files by name alone, since it is sent out."""
        named = with_paths(self.settings, lambda text: Path(text).name)
        shown = {
            name: named[name] for name in (*FIT, "impact") if name in named and name != "method"
        }
        for step in named.get("steps", ()):
            if "current" in step:
                shown["current"] = {k: v for k, v in step["current"].items() if k != "csv"}
        shown["sha256"] = {}
        for number, (file, digest) in enumerate(self.hashes.items(), 1):
            repeated = file.name in shown["sha256"]
            shown["sha256"][f"{file.name} ({number})" if repeated else file.name] = digest
        return shown


def _comparison(index: "gt.Index", scheme: str) -> "gt.Comparison":
    rivals = [build("method", {"name": name}) for name in METHODS]
    others = [rival for rival in rivals if rival.name != index.method.name]
    return gt.compare(index.study, [index.method, *others], scheme=scheme)
