"""A failure peculiar to errors in x: outliers tip the curve until they pass for noise."""

from typing import NamedTuple

import numpy as np

from ..problems.design import Array
from ..problems.noise import CORE, core_sigma, noise_floor
from ..problems.problem import Problem
from ..problems.sample import Sample
from ..published.choice import Settings, choose
from ..published.collection import SPARE_POINTS
from .cores import whole_core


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
    noise = core_sigma(problem.residuals(choice.params), choice.width, m, floor)
    core = whole_core(problem, choice.params, noise)
    if core is None or 2 * (core[1].sum() - m) < len(problem) - m + 2 * SPARE_POINTS:
        return None  # a minority can be tight by chance
    found, close = core
    noise = core_sigma(problem.residuals(found), CORE * noise, m, floor)
    jacobian = problem.take(np.flatnonzero(close)).jacobian(found)
    # A tipped fit takes in the outliers, and differs by more than the errors of the other.
    taken_in = np.abs(problem.residuals(params)[~close]) <= CORE * sigma
    apart = np.linalg.norm(jacobian.dot(params - found)) > (np.sqrt(m) + CORE) * noise
    return Untipped(found, close, noise) if taken_in.any() and apart and noise < sigma else None
