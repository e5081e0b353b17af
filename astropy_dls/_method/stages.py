"""A fit as a generator that yields between its stages, so that many fits can keep in step.

A short fit is mostly the cost of calling NumPy, and that halves while the code of one stage stays
in the processor's cache. Trial steps may overflow, so NumPy is silenced here and not in a stage:
fits in step would undo each other's settings.
"""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

import numpy as np

_Result = TypeVar("_Result")
Staged: TypeAlias = Generator[None, None, _Result]


def finish(fit: Staged[_Result]) -> _Result:
    """Run one fit to its end."""
    with np.errstate(all="ignore"):
        while True:
            try:
                next(fit)
            except StopIteration as end:
                return end.value


def in_step(fits: Iterable[Staged[None]]) -> None:
    """Run a stage of each fit in turn, until all have ended."""
    running = list(fits)
    with np.errstate(all="ignore"):
        while running:
            running = [fit for fit in running if next(fit, True) is None]
