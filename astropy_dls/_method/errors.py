"""The noise, and the factor on the least-squares errors of the points used."""

import numpy as np

from .problems.gaussian import best_width, share_within, squares_within
from .problems.noise import CORE

# The paper keeps given errors if the noise that it finds is within this range of them.
_PLAUSIBLE = 0.5, 1.5
# Both from simulations of Gaussian noise, 15 to 3,000 points and 2 to 5 parameters. Peeling loses
# less efficiency in small samples, by this times sqrt(m / n) of the loss...
_SMALL_SAMPLE = 0.9
# ...and the variance grows by this over the degrees of freedom, as the noise is itself estimated.
_STUDENT, _STUDENT_PER_PARAM = 1.5, 0.7


def paper_errors(
    width: float, k: float, weighted: bool, resolution: float | None
) -> tuple[float, float]:
    """The noise and the error scale of the paper's Sect. 4."""
    sigma = width / best_width(k)
    if width == 0:
        return (sigma, 1.0) if weighted else (resolution or sigma, resolution or np.nan)
    return sigma, 1.0 if weighted and _PLAUSIBLE[0] <= sigma <= _PLAUSIBLE[1] else sigma


def calibrated_scale(sigma: float, k: float | None, n_used: int, n_core: int, m: int) -> float:
    """The error scale that allows for the fit having chosen its own points.

    ``k`` is None if they are the whole core.
    """
    efficiency = squares_within(CORE if k is None else best_width(k))
    if k is not None:
        efficiency += (1 - efficiency) * min(_SMALL_SAMPLE * np.sqrt(m / n_core), 1)
    student = 1 + (_STUDENT + _STUDENT_PER_PARAM * m) / max(n_core - m, 1)
    share = share_within(CORE) if k is None else n_used / n_core
    return float(sigma * np.sqrt(student * share / efficiency))
