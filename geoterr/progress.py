"""Progress bars for long steps: shown in a terminal or a notebook, silent in a pipe."""

import sys
from typing import Any

from tqdm import tqdm

_PATIENCE_SECONDS = 1.0


def progress(description: str, total: float | None = None) -> Any:
    """A bar to use in a ``with`` block and advance with ``.update(n)``.

    It appears only once the step has run for a second, and clears itself at the end.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        disable=not watched,
        delay=_PATIENCE_SECONDS,
        leave=False,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}" if total else "{desc}: {elapsed}",
    )
