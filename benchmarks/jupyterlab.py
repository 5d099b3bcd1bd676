"""A JupyterLab of our own, on 127.0.0.1, for a benchmark or a test to drive in Chromium."""

import json
import os
import re
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat

_PATIENCE = 120
_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
}
_FOLDERS = (
    "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR",
    "JUPYTERLAB_WORKSPACES_DIR", "JUPYTERLAB_SETTINGS_DIR",
)  # fmt: skip
_IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
_RUN = """(position) => {
    jupyterapp.shell.currentWidget.content.activeCellIndex = position;
    return jupyterapp.commands.execute("notebook:run-cell");
}"""


class Notebook:
    """A Playwright `page` that shows a notebook.

    `faults` gathers its scripts' errors, and any request for another address, which is stopped.
    """

    def __init__(self, page: Any, address: str) -> None:
        self.page, self.faults = page, list[str]()
        page.set_default_timeout(1000 * _PATIENCE)
        page.route(re.compile(f"^(?!{re.escape(address)})http"), self._stop)
        page.on("pageerror", lambda error: self.faults.append(str(error)))

    def run(self, position: int) -> Any:
        """Run a cell to its end, and give the locator of its outputs."""
        self.page.wait_for_function(_IDLE)
        self.page.evaluate(_RUN, position)
        return self.page.locator(".jp-CodeCell").nth(position).locator(".jp-OutputArea")

    def _stop(self, route: Any) -> None:
        self.faults.append(f"request for {route.request.url}")
        route.abort()


@contextmanager
def open_notebook(browser: Any, folder: Path, cells: Sequence[str]) -> Iterator[Notebook]:
    """A new notebook of `cells`, whose server and kernel keep all their files in `folder`."""
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "edit.ipynb")
    token = secrets.token_hex()
    with (
        _server(folder, token) as address,
        browser.new_context(viewport={"width": 1400, "height": 1000}) as context,
    ):
        shown = Notebook(context.new_page(), address)
        shown.page.goto(f"{address}doc/tree/edit.ipynb?token={token}")
        yield shown


@contextmanager
def _server(folder: Path, token: str) -> Iterator[str]:
    environment = os.environ | {name: str(folder / name) for name in _FOLDERS}
    # So that the kernel runs the code that its caller does.
    environment["PYTHONPATH"] = str(Path(__file__).parent.parent)
    for plugin, values in _SETTINGS.items():
        path = folder / "JUPYTERLAB_SETTINGS_DIR" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    command = [
        sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1",
        f"--port={_free_port()}", f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True", "--ServerApp.terminals_enabled=False",
        # These would otherwise ask the internet, or search the machine for other programs.
        "--LabApp.news_url=", "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--ServerApp.jpserver_extensions={'jupyter_lsp': False}",
    ]  # fmt: skip
    with (folder / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        yield _address_of(server, folder)
    finally:
        server.terminate()
        server.wait()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _address_of(server: subprocess.Popen, folder: Path) -> str:
    """As the server itself records it, since it moves on if its port has been taken."""
    deadline, log = time.monotonic() + _PATIENCE, folder / "server.log"
    while server.poll() is None and time.monotonic() < deadline:
        if "is running at" in log.read_text():
            (record,) = (folder / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
            return json.loads(record.read_text())["url"]
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")
