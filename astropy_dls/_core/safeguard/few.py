"""Among a handful of points, a bad one can pull the fit so far that a good one looks worse."""

import numpy as np
import scipy

from ..problems import Array, Problem

FEW = 12  # points more than there are parameters


def without_worst(problem: Problem, start: Array) -> tuple[Array, Array, float] | None:
    """The fit without the point whose loss helps most, its points, and the chance of such a gain.

    That is Student's test on the externally studentised residuals, with Bonferroni's correction.
    """
    anchor = problem.anchor(start)
    if anchor is None:
        return None
    n, jacobian = len(problem), anchor.jacobian
    gains = anchor.residuals**2 / np.maximum(1 - jacobian.variance(jacobian.whitening), 1e-9)
    kept = np.arange(n) != gains.argmax()
    rest = problem.take(np.flatnonzero(kept)).anchor(anchor.params)
    if rest is None:
        return None
    before, after = (np.linalg.norm(fit.residuals) for fit in (anchor, rest))
    freedom = n - 1 - len(start)
    t = np.sqrt(max((before / after) ** 2 - 1, 0) * freedom)
    return rest.params, kept, 2 * n * float(scipy.special.stdtr(freedom, -t))
