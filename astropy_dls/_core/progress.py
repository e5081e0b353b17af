"""A progress bar that stays out of short runs and of logs, which astropy's does not."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET, _REFRESH = 1.0, 0.1  # seconds before the bar appears, and between its updates
_WIDTH = 30


@contextmanager
def progress_bar(total: int, noun: str, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Give a function that counts finished items. None shows the bar on a terminal only."""
    visible = sys.stderr is not None and (sys.stderr.isatty() if show is None else show)
    due, done, drawn = time.monotonic() + (0 if show else _QUIET), 0, False

    def advance(count: int) -> None:
        nonlocal due, done, drawn
        done += count
        if visible and (time.monotonic() >= due or (drawn and done == total)):
            bar = "=" * (_WIDTH * done // total)
            print(f"\r|{bar:{_WIDTH}}| {done}/{total} {noun}", end="", file=sys.stderr, flush=True)
            due, drawn = time.monotonic() + _REFRESH, True

    try:
        yield advance
    finally:
        if drawn:
            print(file=sys.stderr)
