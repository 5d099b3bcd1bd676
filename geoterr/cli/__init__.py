"""The command line. It builds the same objects as a notebook would, and analyses nothing."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geoterr.cli.parser import build_parser
from geoterr.errors import DataWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status: 2 for bad input, 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    written: list[Path] = []
    # To look for cycles as often as Python does costs a national run a twelfth of its time.
    usual = gc.get_threshold()
    gc.set_threshold(50_000, 20)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            from geoterr.cli import commands
            from geoterr.core.parallel import workers
            from geoterr.outputs.common.staging import recording

            with workers(getattr(arguments, "workers", None)), recording(written):
                getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except MemoryError:
        return _fail("error: out of memory. Close other programs, or use fewer units.", 1)
    except KeyboardInterrupt:
        if written:
            return _fail(f"interrupted, after all of its files in {written[-1]} were written.", 130)
        return _fail("interrupted. Earlier results were kept.", 130)
    except BrokenPipeError:
        # The reader has gone, as `head` does; Python would complain again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.set_threshold(*usual)
    return 0


def entry_point() -> int:
    """As `main`, for a process of our own: being told to stop cleans up as Ctrl-C does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return main()


def _fail(message: str, status: int) -> int:
    print(f"geoterr: {message}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    # In a terminal, a progress bar may be on the line.
    clear = "\r\033[K" if sys.stderr.isatty() and os.name != "nt" else ""
    print(f"{clear}warning: {message}", file=sys.stderr)
