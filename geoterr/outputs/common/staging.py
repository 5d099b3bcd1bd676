"""All-or-nothing writing: files are made out of sight, then swapped in together.

One writer at a time holds a lock on the folder, and works in a hidden workspace inside it:

1. The files are made in ``new``.
2. Those that they replace move to ``old``, which is then renamed ``replaced``.
3. The new files move into the folder.

So whenever a writer is killed, one set is whole: the earlier files until ``replaced`` exists, and
the new ones from then on. The next writer moves that set into place.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from geoterr.errors import InputError, warn
from geoterr.inputs.formats.containers import is_geodatabase
from geoterr.inputs.tables.sources import NoRoom, is_remote

PathLike = str | os.PathLike[str]

_WORKSPACE_PREFIX = ".geoterr-writing-"
_LOCK = ".geoterr-lock"
# A shorter wait for another writer is not worth a warning.
_QUIET_SECONDS = 5

_written: ContextVar[list[Path] | None] = ContextVar("written", default=None)


def check_destination(folder: Path, names: Iterable[str], protect: Iterable[PathLike] = ()) -> None:
    """Refuse a folder that cannot take these files, or where one would replace an input."""
    if is_remote(f"{folder}/"):
        raise InputError(
            f"{folder} is not a local folder, and geoterr never uses the network. "
            "Write to this machine or a shared drive."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(
            f"Cannot write into {folder}: {existing} is not a folder. Choose another place."
        )
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write into {folder}: you may not write to {existing}. Choose another place."
        )
    inputs = [path for path in (Path(given).expanduser() for given in protect) if path.exists()]
    for target in (folder / name for name in names):
        if _is_other_folder(target):
            raise InputError(
                f"Cannot write {target}: a folder has that name. Move it, or choose another place."
            )
        # samefile sees through links, relative paths and file systems that ignore case.
        for source in inputs:
            if target.exists() and (target.samefile(source) or folder.samefile(source)):
                raise InputError(
                    f"Writing {target} would replace the input {source}. "
                    "Choose another output folder, or copy the input somewhere else."
                )


@contextmanager
def staged(folder: Path, *, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` once the block has succeeded.

    Files named in `stale` are removed in the same step. Any other writer waits until the end, so
    the block may read what is in `folder`. After a failure, `folder` is as it was; after Ctrl-C,
    either that or wholly written.
    """
    check_destination(folder, ())
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _recover(folder)
            # Inside the folder itself, so that every move is a rename and needs no free space.
            workspace = Path(tempfile.mkdtemp(prefix=_WORKSPACE_PREFIX, dir=folder)).absolute()
            try:
                _inherit_access(workspace)
                (workspace / "new").mkdir()
                yield workspace / "new"
                _swap(workspace, folder, stale)
            finally:
                _discard(workspace)
    except OSError as error:
        raise InputError(_explain(error, folder)) from error
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def staged_file(path: Path, *, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Like `staged`, for one file and any companions written beside it."""
    check_destination(path.parent, [path.name])
    with staged(path.parent, stale=stale) as stage:
        yield stage / path.name


def destination(draft: Path) -> Path:
    """Where a staged file will go, so that its writer can keep what is there. Else the file."""
    if draft.parent.parent.name.startswith(_WORKSPACE_PREFIX):
        return draft.parents[2] / draft.name
    return draft


@contextmanager
def recording(written: list[Path]) -> Iterator[None]:
    """Add each folder to `written` as its files are replaced, to tell what an interruption left."""
    token = _written.set(written)
    try:
        yield
    finally:
        _written.reset(token)


@contextmanager
def finished_files(folder: Path) -> Iterator[tuple[Callable[[str], Path], str]]:
    """For a reader: where to find each file of one whole set, and a sentence if not all in place.

    It waits for any writer at work, and changes no results.
    """
    with ExitStack() as held:
        if _workspaces(folder):
            # Where we may not write we cannot lock, and the files are read as they stand.
            with suppress(OSError):
                held.enter_context(_locked(folder))
        waiting = next(filter(None, map(_waiting, _workspaces(folder))), None)

        def find(name: str) -> Path:
            return waiting / name if waiting and (waiting / name).exists() else folder / name

        yield find, "" if waiting is None else _cut_short(folder, waiting)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system's own lock, which ends with its process."""
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=_QUIET_SECONDS)
    except Timeout:
        warn(f"Waiting for another program to finish writing into {folder}.")
        lock.acquire()
    try:
        yield
    finally:
        # Removed while it is held, so that a waiter sees it gone and starts again. Windows
        # refuses, and there filelock removes it.
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def _is_other_folder(path: Path) -> bool:
    """A file geodatabase is a folder too, but is replaced as if it were one file."""
    return path.is_dir() and not (path.suffix.lower() == ".gdb" and is_geodatabase(path))


def _inherit_access(workspace: Path) -> None:
    # On Windows, files made in a private temporary folder stay private after they are moved.
    if os.name == "nt":
        workspace.rmdir()
        workspace.mkdir()


def _swap(workspace: Path, folder: Path, stale: Iterable[str]) -> None:
    new, old, replaced = (workspace / name for name in ("new", "old", "replaced"))
    names = sorted(path.name for path in new.iterdir())
    check_destination(folder, names)
    for name in names:
        _flush(new / name)
    written = _written.get()
    written = [] if written is None else written
    before = len(written)
    old.mkdir()
    try:
        for name in sorted({*names, *stale}):
            if os.path.lexists(folder / name) and not _is_other_folder(folder / name):
                os.replace(folder / name, old / name)
        old.rename(replaced)
        _move_all(new, folder)
        written.append(folder)
    except BaseException:
        # What to undo is read from the disk, since Ctrl-C can fall between any two lines.
        del written[before:]
        if replaced.exists():
            for name in names:
                if not (new / name).exists():
                    os.replace(folder / name, new / name)
            replaced.rename(old)
        _move_all(old, folder)
        raise


def _move_all(source: Path, folder: Path) -> None:
    for path in sorted(source.iterdir()):
        os.replace(path, folder / path.name)


def _flush(path: Path) -> None:
    # Network drives may report a full disk only now.
    for part in filter(Path.is_file, [path, *path.rglob("*")]):
        with part.open("r+b") as file:
            os.fsync(file.fileno())


def _workspaces(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob(f"{_WORKSPACE_PREFIX}*")) if not path.is_symlink()]


def _waiting(workspace: Path) -> Path | None:
    """Where the rest of the whole set is, if the swap stopped half way."""
    rest = workspace / ("new" if (workspace / "replaced").exists() else "old")
    return rest if not rest.is_symlink() and any(rest.glob("*")) else None


def _cut_short(folder: Path, waiting: Path) -> str:
    which = "new" if waiting.name == "new" else "earlier"
    return f"Writing into {folder} was cut short, and some of the {which} files are in {waiting}."


def _discard(workspace: Path) -> None:
    if _waiting(workspace) is None:
        shutil.rmtree(workspace, ignore_errors=True)


def _recover(folder: Path) -> None:
    """Finish or undo what killed writers left. We hold the lock, so none is still at work."""
    for workspace in _workspaces(folder):
        if (waiting := _waiting(workspace)) is not None:
            if any(os.path.lexists(folder / path.name) for path in waiting.iterdir()):
                warn(
                    f"{_cut_short(folder, waiting)} Others have since taken their names, so they "
                    "were left there. Delete that hidden folder once you no longer need them."
                )
                continue
            _move_all(waiting, folder)
        _discard(workspace)


def _explain(error: OSError, folder: Path) -> str:
    remedy = (
        "Close any program that has the files open, or choose another place."
        if isinstance(error, PermissionError)
        else "Free some space, or choose another place."
    )
    which = f" ({Path(error.filename).name})" if isinstance(error.filename, str) else ""
    cause = str(error.strerror or error).rstrip(".")
    waiting = next(filter(None, map(_waiting, _workspaces(folder))), None)
    state = "Earlier results were kept." if waiting is None else _cut_short(folder, waiting)
    if isinstance(error, NoRoom):
        return f"Could not write into {error.place}: {cause}. {state} {error.remedy}"
    return f"Could not write into {folder}{which}: {cause}. {state} {remedy}"
