import errno
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from geoterr import DataWarning, InputError
from geoterr.outputs.common import staging
from geoterr.outputs.common.staging import check_destination, staged

EARLIER = {"a.txt": "old a", "b.txt": "old b", "stale.txt": "old stale", "mine.txt": "the user's"}


@pytest.fixture
def folder(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def write(folder, failure=None):
    with staged(folder, stale=["stale.txt"]) as stage:
        for name in ("a.txt", "b.txt", "c.txt"):
            (stage / name).write_text("new")
        if failure:
            raise failure


def test_files_are_replaced_stale_ones_removed_and_others_left(folder):
    write(folder)
    assert contents(folder) == {
        "a.txt": "new",
        "b.txt": "new",
        "c.txt": "new",
        "mine.txt": "the user's",
    }


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_leaves_the_folder_as_it_was(folder, failure):
    with pytest.raises(failure):
        write(folder, failure())
    assert contents(folder) == EARLIER


def test_a_full_disk_is_explained(folder):
    with pytest.raises(InputError, match="No space left.*Earlier results were kept"):
        write(folder, OSError(errno.ENOSPC, "No space left on device"))
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("after_moving", [False, True])
@pytest.mark.parametrize("move", range(1, 7))
def test_ctrl_c_at_any_move_of_the_swap_is_undone(folder, monkeypatch, move, after_moving):
    replace, calls = os.replace, []

    def interrupted(source, target):
        calls.append(source)
        if len(calls) != move or after_moving:
            replace(source, target)
        if len(calls) == move:
            raise KeyboardInterrupt

    monkeypatch.setattr(staging.os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(folder)
    assert contents(folder) == EARLIER


def test_a_file_held_open_by_another_program_is_named(folder, monkeypatch):
    replace = os.replace

    def locked(source, target):
        if source == folder / "b.txt":
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        replace(source, target)

    monkeypatch.setattr(staging.os, "replace", locked)
    with pytest.raises(InputError, match=r"b\.txt.*Close any program"):
        write(folder)
    assert contents(folder) == EARLIER


def test_a_failure_removes_the_folders_it_made(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "new" / "deeper", KeyboardInterrupt())
    assert contents(tmp_path) == {}


def test_files_get_ordinary_permissions(folder):
    write(folder)
    assert (folder / "c.txt").stat().st_mode == (folder / "mine.txt").stat().st_mode


WRITTEN = {"a.txt": "new", "b.txt": "new", "c.txt": "new", "mine.txt": "the user's"}
KILLED = """
import os, sys
from pathlib import Path
from geoterr.outputs.common.staging import staged

def replace(source, target, replace=os.replace, calls=[]):
    replace(source, target)
    calls.append(source)
    if len(calls) == int(sys.argv[2]):
        os._exit(9)

os.replace = replace
with staged(Path(sys.argv[1]), stale=["stale.txt"]) as stage:
    for name in ("a.txt", "b.txt", "c.txt"):
        (stage / name).write_text("new")
"""


def kill_writer(folder, move):
    """Three earlier files move out, and then three new ones move in."""
    assert subprocess.run([sys.executable, "-c", KILLED, folder, str(move)]).returncode == 9


@pytest.mark.parametrize(("move", "whole"), [(1, EARLIER), (3, EARLIER), (4, WRITTEN)])
def test_after_a_kill_one_set_is_read_whole_and_the_next_writer_restores_it(folder, move, whole):
    kill_writer(folder, move)
    with staging.finished_files(folder) as (find, unfinished):
        assert {name: find(name).read_text() for name in whole} == whole
        assert ".geoterr-writing-" in unfinished
    with staged(folder) as stage:
        (stage / "d.txt").write_text("later")
    assert contents(folder) == whole | {"d.txt": "later"}


def test_what_a_killed_writer_left_never_replaces_a_later_file(folder):
    kill_writer(folder, 2)
    (folder / "a.txt").write_text("mine")
    with pytest.warns(DataWarning, match="left there"), staged(folder):
        pass
    assert (folder / "a.txt").read_text() == "mine"
    assert [path.read_text() for path in folder.glob(".geoterr-*/old/a.txt")] == ["old a"]


def test_the_drafts_of_a_killed_writer_are_cleared(folder):
    (folder / ".geoterr-writing-killed" / "new").mkdir(parents=True)
    (folder / ".geoterr-writing-killed" / "new" / "z.txt").write_text("half")
    write(folder)
    assert contents(folder) == WRITTEN


def test_writers_take_turns(tmp_path):
    def add_one(_):
        with staged(tmp_path) as stage:
            count = int((tmp_path / "count").read_text())
            time.sleep(0.005)
            (stage / "count").write_text(str(count + 1))

    (tmp_path / "count").write_text("0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(24)))
    assert contents(tmp_path) == {"count": "24"}


def test_files_that_could_not_be_put_back_are_not_called_kept(folder, monkeypatch):
    replace = os.replace

    def failing(source, target):
        if Path(target).parent == folder:
            raise OSError(errno.EIO, "Input/output error")
        replace(source, target)

    monkeypatch.setattr(staging.os, "replace", failing)
    with pytest.raises(InputError, match="some of the earlier files are in .*old") as raised:
        write(folder)
    assert "were kept" not in str(raised.value)


@pytest.mark.parametrize("route", ["direct", "relative", "link", "folder"])
def test_an_input_is_recognised_by_any_route(folder, monkeypatch, route):
    monkeypatch.chdir(folder)
    (folder / "link.txt").symlink_to(folder / "a.txt")
    given = {"direct": folder / "a.txt", "relative": "a.txt", "link": "link.txt", "folder": "."}
    with pytest.raises(InputError, match="would replace the input"):
        check_destination(folder, ["c.txt", "a.txt"], [given[route]])
    check_destination(folder, ["c.txt"], [given[route]])


def test_things_in_the_way_are_refused(folder):
    with pytest.raises(InputError, match="is not a folder"):
        check_destination(folder / "a.txt" / "out", [])
    (folder / "c.txt").mkdir()
    with pytest.raises(InputError, match="a folder has that name"):
        write(folder)
    assert contents(folder) == EARLIER | {"c.txt": False}
