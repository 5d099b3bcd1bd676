"""Which files may be opened, and how large they may be."""

import hashlib
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from geoterr.errors import InputError

# For what is held in memory whole: far above any real study, so that only a mistake meets them.
MAX_BYTES = 4_000_000_000
MAX_ROWS = 50_000_000
MAX_UNITS = 2_000_000
MAX_COLUMNS = 5_000
MAX_MEMBERS = 10_000
#: So many rows show the habits of a table, and can be searched closely at little cost.
SAMPLE_ROWS = 20_000

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")

FilePath = str | os.PathLike[str]

# Path() folds the two slashes of a URL into one; a one-letter scheme is a Windows drive.
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+:[/\\]|[/\\]vsi\w+[/\\?]", re.IGNORECASE)


class NoRoom(OSError):
    """A write failed in the temporary folder, and not in one that the user named."""

    remedy = "Free some space there, or set TMPDIR to another folder."

    def __init__(self, cause: str, file: Path) -> None:
        folders = [each for each in (file, *file.parents) if each.name.startswith("geoterr-")]
        self.place = f"the temporary folder {folders[0].parent if folders else file.parent}"
        super().__init__(cause)


def is_remote(text: str) -> bool:
    """Whether a path is a URL or one of GDAL's virtual paths. A Windows share is neither."""
    return bool(_REMOTE.match(text.strip()))


def local_path(source: object) -> Path:
    """The absolute path of a file or folder. URLs and GDAL's virtual paths are refused."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a file path or a DataFrame, not {type(source).__name__}.")
    text = os.fsdecode(source)
    if is_remote(text):
        raise InputError(
            f"{text} is not a local file, and geoterr never uses the network. "
            "Download it and give the path of your copy."
        )
    path = os.path.abspath(os.path.expanduser(text))
    if not text or not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"There is no file {text!r} (looked for {path}). Check the path.")
    return Path(path)


def each_source(given: Any) -> list[Any]:
    """What was given for an argument that takes nothing, one input or a list of them."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def require_at_most(count: int, limit: int, noun: str, name: str) -> None:
    """Refuse an input that is beyond one of the size limits."""
    if count > limit:
        raise InputError(
            f"{name} holds {count:,} {noun}, beyond the limit of {limit:,}. "
            "Keep only the part that the study needs, or sum it first."
        )


@contextmanager
def open_archive(file: Path | IO[bytes], name: str) -> Iterator[zipfile.ZipFile]:
    """A zip archive within the limits. `zipfile` never unpacks more than a member declares."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        require_at_most(len(members), MAX_MEMBERS, "files", name)
        require_at_most(sum(m.file_size for m in members), MAX_BYTES, "bytes unpacked", name)
        yield archive


def archived_files(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """An archive's files by name, without folders and the hidden files macOS adds."""
    # Some Windows programs write backslashes.
    files = {each.filename.replace("\\", "/"): each for each in archive.infolist()}
    return {name: file for name, file in files.items() if name.rpartition("/")[2][:1] not in "."}


def read_whole(stream: IO[bytes], name: str) -> bytes:
    """All of a stream. It is measured first, so as never to hold more than the limit."""
    while stream.read(1 << 24):
        require_at_most(stream.tell(), MAX_BYTES, "or more bytes unpacked", name)
    stream.seek(0)
    return stream.read()


@contextmanager
def writing_draft(file: Path) -> Iterator[None]:
    """Blame the temporary folder, in which `file` lies, for a write that fails."""
    try:
        yield
    except OSError as error:
        raise NoRoom(error.strerror or str(error), file) from error


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Report a file that cannot be parsed as bad input.

    Parsers raise almost any exception on a damaged file, so none is singled out.
    """
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except NoRoom as error:
        raise InputError(
            f"Could not copy {name} into {error.place}: {error}. {error.remedy}"
        ) from error
    except Exception as error:
        raise InputError(
            f"{name} could not be read as {kind}: {str(error).rstrip('.')}. "
            "Check that it is whole and that you may open it, or save it again."
        ) from error


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
