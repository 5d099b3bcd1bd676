"""Runs the notebooks, and keeps of their outputs only what a reader wants."""

import os
import re
import tempfile
from base64 import b64decode, b64encode
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from docs.make import ROOT, small_png

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def run(notebook: nbformat.NotebookNode, folder: Path | str) -> None:
    resources = {"metadata": {"path": folder}}
    client = NotebookClient(notebook, timeout=300, record_timing=False, resources=resources)
    # The kernel shows figures only if it is left to choose its own backend.
    client.execute(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Of the error stream, keep each of our warnings once, without the kernel's file name."""
    seen: set[str] = set()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        errors = "".join(out.text for out in cell.outputs if out.get("name") == "stderr")
        # A warning ends with the line of code that caused it, which is indented.
        found = re.findall(r"DataWarning: .*?\n(?=  \S)", errors, re.S)
        fresh = [warning for warning in dict.fromkeys(found) if warning not in seen]
        seen.update(fresh)
        cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        if fresh:
            kept = nbformat.v4.new_output("stream", name="stderr", text="".join(fresh))
            cell.outputs.insert(0, kept)
        for data in (out.data for out in cell.outputs if "image/png" in out.get("data", ())):
            data["image/png"] = b64encode(small_png(b64decode(data["image/png"]))).decode()
    notebook.metadata["language_info"] = {"name": "python"}


def write() -> None:
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            run(notebook, folder)
        tidy(notebook)
        nbformat.write(notebook, path)
