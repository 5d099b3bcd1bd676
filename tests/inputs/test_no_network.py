"""Every address here is that of a mock server on the loopback interface."""

import json
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import pytest
from builders import grid

from geoterr import InputError, read_experience, read_units

# In its own process, since GDAL can hold the interpreter's lock while it waits for an answer.
SERVER = """
import http.server, sys
class Handler(http.server.BaseHTTPRequestHandler):
    def log_request(self, *_):
        with open(sys.argv[1], "a") as log:
            log.write(self.path + "\\n")
    def log_error(self, *_):
        pass
server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "requests"
    with subprocess.Popen([sys.executable, "-c", SERVER, log], stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}", log
        finally:
            process.terminate()


@pytest.fixture
def url(server, monkeypatch):
    """An address that must get no request but this fixture's own, which shows the log works."""
    address, log = server
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    log.write_text("")
    yield f"{address}/zips.geojson"
    with pytest.raises(OSError, match="501"):
        build_opener(ProxyHandler({})).open(f"{address}/control")
    assert log.read_text().split() == ["/control"]


@pytest.mark.parametrize("reader", [read_units, read_experience])
@pytest.mark.parametrize("form", ["{}", "/vsicurl/{}", "/vsizip//vsicurl/{}", "zip+{}"])
def test_addresses_are_refused(url, reader, form):
    with pytest.raises(InputError, match="never uses the network"):
        reader(form.format(url))


@pytest.mark.parametrize("suffix", [".vrt", ".geojson", ".gpkg", ".shp", ".csv", ".zip"])
def test_a_virtual_layer_is_refused_under_any_suffix(tmp_path, url, suffix):
    content = (
        '<OGRVRTDataSource><OGRVRTLayer name="zips">'
        f"<SrcDataSource>/vsicurl/{url}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    path = tmp_path / f"zips{suffix}"
    (tmp_path / "zips.dbf").touch()
    path.write_text(content)
    if suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("zips.gpkg", content)
    with pytest.raises(InputError):
        read_units(path, id="zip")


@pytest.mark.parametrize(("kind", "key"), [("link", "href"), ("URL", "url"), ("name", "name")])
def test_a_linked_crs_is_not_fetched(tmp_path, url, kind, key):
    document = json.loads(grid(2).reset_index().to_json())
    document["crs"] = document["features"][0]["geometry"]["crs"] = {
        "type": kind,
        "properties": {key: url},
    }
    (tmp_path / "zips.geojson").write_text(json.dumps(document))
    with pytest.raises(InputError, match="crs="):
        read_units(tmp_path / "zips.geojson")
    assert len(read_units(tmp_path / "zips.geojson", crs=26986)) == 4


def test_a_geopackage_that_refers_to_another_source_is_refused(tmp_path, url):
    grid(2).to_file(tmp_path / "zips.gpkg")
    statement = f"CREATE VIRTUAL TABLE far USING VirtualOGR('/vsicurl/{url}')"
    with closing(sqlite3.connect(tmp_path / "zips.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table','far','far',0,?)", [statement])
    with pytest.raises(InputError, match="holds its own data"):
        read_units(tmp_path / "zips.gpkg")
