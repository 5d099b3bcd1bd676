"""Compiling the search's inner loops with numba, which needs no compiler on the machine.

numba keeps what it compiles until the function's own file changes. So a compiled function calls
only those in the same file.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

from geoterr.core.progress import is_watched


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Other threads may run meanwhile. A division by 0 gives infinity, as in NumPy."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        # There is nowhere to keep it, so each process compiles its own.
        return numba.njit(function, nogil=True, error_model="numpy")


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C that falls while numba hands back an array comes out as a `SystemError`."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


class _Notice(event.Listener):
    """Says why the first search after an install is slow."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        ours = happening.data["dispatcher"].py_func.__module__.startswith("geoterr.")
        if ours and not self.said and is_watched():
            self.said = True
            print("Compiling the search for territories. Later runs skip this.", file=sys.stderr)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
