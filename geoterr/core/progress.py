"""Progress bars for long steps: shown in a terminal or a notebook, silent in a pipe."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_PATIENCE_SECONDS = 1.0
_inside_a_bar = ContextVar("inside_a_bar", default=False)


def is_watched() -> bool:
    """Whether someone sees what is printed as it happens."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Any]:
    """A bar to advance with ``.update(n)``.

    It appears only once the step has run for a second, and clears itself at the end. A step
    inside another shows none, as notebooks cannot stack them.
    """
    shown = is_watched() and not _inside_a_bar.get()
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}" if total else "{desc}: {elapsed}"
    token = _inside_a_bar.set(True)
    try:
        with tqdm(
            desc=description,
            total=total,
            disable=not shown,
            delay=_PATIENCE_SECONDS,
            leave=False,
            miniters=0,
            bar_format=layout,
        ) as bar:
            yield bar
    finally:
        _inside_a_bar.reset(token)
