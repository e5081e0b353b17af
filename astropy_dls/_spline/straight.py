"""A continuum that is known to be straight, as that of one order is without its blaze.

DLS finds the line on which most points lie. Beside a broad spectral line those points are in its
far wings, so the wings are fitted by an M-estimate, and their pull on the straight line is undone.
"""

import numpy as np
import scipy
from scipy.ndimage import median_filter

from .._core.dls import solve_dls
from .._core.problems import CORE, QUARTILE, Array, Design, LinearProblem, Sample, solve_directly
from .._core.published import SPARE_POINTS, Settings
from ._kernel import cell_levels
from .cells import DENSE, MEDIAN

_CELLS = 96  # to whose levels a profile is fitted
_MISS = 0.4  # of its peak: how wrong a profile may be there. Towards the wings it falls as depth²


def fit_straight(t: Array, sample: Sample, side: int) -> tuple[Array, Array, Array, Array]:
    """The slope and the value at t = 0, the root of their covariance, the points used, sigma."""
    terms = np.vander(t, min(len(t) - SPARE_POINTS, 2)).T
    weights = np.ones(len(t)) if sample.weights is None else sample.weights
    problem = LinearProblem(Design.from_columns(terms), sample.values, solve_directly)
    settings = Settings(refine=True, side=side)
    line, _ = solve_dls(problem.weighted(weights), np.zeros(len(terms)), sample, settings)
    params, root, used = line.params, np.nan_to_num(line.root), line.used
    rest, sigma = line.residuals / weights, (line.sigma or sample.resolution(None, used)) / weights
    if len(t) < 2 * _CELLS or used.all() or not line.sigma > 0:
        return params, root, used, sigma

    final = line.jacobian.values[-1]  # the fit's own weights, as that term is a constant
    wings, *changes = _broad_line(t, rest, sigma)
    pull, *errors = (line.jacobian.solve(a[used] * final) for a in (wings, *changes))
    # It counts only as far as it stands out from its error (Wiener's filter).
    size, error = (np.sum((a @ terms) ** 2) for a in (pull, errors))
    params = params - pull * size / (size + error + 1e-300)
    # Where narrow lines are common, more of them are hidden in the noise.
    crowded = np.average(~used, weights=np.abs(wings) < sigma + np.abs(wings).min())
    root = np.column_stack([root, *errors, pull / 4, [0, crowded * np.median(sigma)]])
    return params, root, used & (np.abs(line.residuals) < 2 * CORE * line.sigma), sigma


def _broad_line(t: Array, residuals: Array, sigma: Array) -> Array:
    """In rows: the deepest broad line, and its change by each of its independent errors.

    It is a Lorentzian plus a Pearson VII, whose wings may be any between those and a Gaussian's.
    """
    t, unit = (t - t[0]) / np.ptp(t), np.median(sigma)
    places, points = (np.arange(_CELLS) + 0.5) / _CELLS, np.full(len(t), 1e-3)
    flat, noise = np.zeros(_CELLS), np.interp(places, t, sigma / unit)
    rows = cell_levels(_CELLS * t, points, residuals / unit, (unit / sigma) ** 2, flat, noise)
    places, rows = places[rows[-1] > 0], rows[:, rows[-1] > 0]
    broad = median_filter(rows[MEDIAN], _CELLS // 10, mode="nearest")
    peak = broad[np.abs(broad).argmax()]
    if not (seen := np.clip(abs(peak) - 1, 0, 1)):  # none of less than a pixel's noise
        return np.zeros((2, len(t)))
    errors = np.hypot(1.5 / np.sqrt(rows[-1]), _MISS * broad**2 / peak)

    def profile(t: Array, p: Array) -> Array:
        height, centre, width, tail, damped = p[2:]
        squares = ((t - centre) / width) ** 2
        return peak * (height * (1 + tail * squares) ** (-1 / tail) + damped / (1 + squares))

    def misses(p: Array) -> Array:
        return (p[0] * places + p[1] + profile(places, p) - rows[DENSE]) / errors

    width = np.clip(np.mean(broad / peak > 0.5) / 2, 1 / _CELLS, 0.4)
    start, low, high, spread = np.transpose([
        *[(0, -np.inf, np.inf, np.inf)] * 2,  # the slope and the level of what is left
        (1, 0, np.inf, 2),
        (places[np.abs(broad).argmax()], -0.2, 1.2, 0.2),
        (width, 1e-3, 0.5, 0.2),
        (0.3, 1e-3, 1, 0.3),
        (0.1, 0, 1, 0.5),
    ])  # fmt: skip
    fit = scipy.optimize.least_squares(
        misses, start, bounds=(low, high), ftol=1e-4, x_scale="jac", loss="cauchy", f_scale=2
    )
    slopes = fit.jac / max(np.median(np.abs(fit.fun)) / QUARTILE, 1)
    triangle = np.linalg.qr(np.vstack([slopes, np.diag(1 / spread + 1e-9)]), "r")
    wings, *moved = (profile(t, fit.x + 1e-4 * d) for d in (0, *np.linalg.inv(triangle).T))
    return seen * unit * np.vstack([wings, (moved - wings) / 1e-4])
