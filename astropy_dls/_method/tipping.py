"""A failure peculiar to errors in x: outliers tip the curve until they pass for noise."""

from typing import NamedTuple

import numpy as np

from .collection import SPARE_POINTS
from .design import Array
from .noise import CORE, core_sigma, noise_floor
from .problem import Problem
from .published import Settings, choose
from .sample import Sample

_REFITS = 3  # of a core: its members hardly change after the second


class Untipped(NamedTuple):
    params: Array
    close: Array
    sigma: float


def untipped(
    problem: Problem, upright: Problem, start: Array, sample: Sample, params: Array, sigma: float
) -> Untipped | None:
    """A clearly tighter fit than ``params``, if outliers have tipped that one over.

    Steepening a curve widens every point's error, until outliers in y pass for noise in x and
    peeling cannot find them. ``upright`` has its errors held fixed, so there they stand out.
    """
    m, choice = len(start), choose(upright, start, sample, Settings())
    floor = noise_floor(sample.resolution(None, choice.close))
    residuals, found = upright.residuals(choice.params), choice.params
    noise = core_sigma(residuals, choice.width, m, floor)
    for _ in range(_REFITS):
        close = np.abs(residuals) <= CORE * noise
        if 2 * (close.sum() - m) < len(close) - m + 2 * SPARE_POINTS:
            return None  # a minority can be tight by chance
        anchor = problem.take(np.flatnonzero(close)).anchor(found, 1e-3)
        if anchor is None:
            return None
        found, jacobian = anchor.params, anchor.jacobian
        residuals = problem.residuals(found)
        noise = core_sigma(residuals, float(np.std(anchor.residuals)) * CORE, m, floor)
    # A tipped fit takes in the outliers, and differs by more than the errors of the other.
    taken_in = np.abs(problem.residuals(params)[~close]) <= CORE * sigma
    apart = np.linalg.norm(jacobian.dot(params - found)) > (np.sqrt(m) + CORE) * noise
    return Untipped(found, close, noise) if taken_in.any() and apart and noise < sigma else None
