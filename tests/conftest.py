import gc
import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import pytest

# Test workers already use every core, and NumPy's own threads would spin on them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# jsonschema does without this, which JupyterLab installs and which builds a parser for seconds.
sys.modules.setdefault("rfc3987_syntax", None)
# pandas makes many short-lived objects. To look for cycles as often as usual costs a tenth more.
gc.set_threshold(50_000, 20)


def pytest_collection_finish():
    """What has been imported stays for good, and need not be searched again."""
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption(
        "--update-pins",
        action="store_true",
        help="store Spatial's present figures on the simulated books as the expected ones",
    )


@contextmanager
def surroundings_restored() -> Iterator[None]:
    """Libraries set variables when imported, as streamlit does MPLBACKEND."""
    before = dict(os.environ)
    try:
        with chdir(Path.cwd()):
            yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    with surroundings_restored():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """Around a test's fixtures too, so one of wider scope cannot set a variable for later tests."""
    with surroundings_restored():
        return (yield)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real claims and polygons, which may not be redistributed."""
    folder = os.environ.get("GEOTERR_TEST_DATA")
    if not folder:
        pytest.skip("set GEOTERR_TEST_DATA to the folder of real claims and polygons")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if "real_data" in getattr(item, "fixturenames", ()) and not os.environ.get("GEOTERR_TEST_DATA"):
        return report
    if report.skipped and os.environ.get("GEOTERR_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped while GEOTERR_NO_SKIPS is set: {report.longrepr}"
    return report
