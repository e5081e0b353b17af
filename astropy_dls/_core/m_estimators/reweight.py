"""M-estimates by iteratively reweighted least squares, with the statistics that GSL defines."""

from typing import NamedTuple

import numpy as np

from ..problems import (
    EPS,
    QUARTILE,
    Array,
    Fit,
    Problem,
    Sample,
    Solution,
    core_sigma,
)
from ..published import EXACT_ROUNDINGS
from ..safeguard.lines import fit_lines
from .absolute import least_absolute
from .losses import LOSSES, Loss

MAXITER = 500
_MOST_LEVERAGE = 0.9999  # as in GSL, so that a point which the fit must hit has a weight
_LEAST_SCALE = 1e-6  # of the spread of the data, as in GSL
# The iteration ends when the curve moves by less than this share of the scale. Numerical
# derivatives allow less.
_SETTLED_LINEAR, _SETTLED = 1e-9, 1e-6
_NO_WEIGHT = 1e-6  # a point with less counts as rejected


class Statistics(NamedTuple):
    weights: Array
    sigma_ols: float
    sigma_mad: float
    sigma_rob: float
    r_squared: float
    adjusted_r_squared: float
    dof: int
    iterations: int


@np.errstate(all="ignore")  # trial steps may overflow
def solve_robust(
    problem: Problem,
    start: Array,
    sample: Sample,
    name: str,
    tune: float | None,
    maxiter: int = MAXITER,
    accelerate: bool = True,
) -> tuple[Solution, Statistics]:
    """Minimise the sum of rho(residual / (tune * scale)), where the scale is from the MAD."""
    fit = problem.fit(start)
    residuals, jacobian = problem.residuals(fit.params), problem.jacobian(fit.params)
    n, p = len(problem), max(jacobian.whitening.shape[1], 1)
    sigma_ols = float(np.linalg.norm(residuals) / np.sqrt(n - p))
    if not problem.linear and name != "ols":  # outliers may have led least squares astray
        guessed = problem.residuals(start)
        if _mad_sigma(guessed, p) < _mad_sigma(residuals, p) or not jacobian.well_conditioned:
            fit, jacobian = fit._replace(params=start), problem.jacobian(start)
    freedom = np.sqrt(1 - np.minimum(jacobian.variance(jacobian.whitening), _MOST_LEVERAGE))
    deviations = _deviations(sample)
    # GSL takes the standard deviation alone, which one huge outlier would make huge.
    spread = min(np.linalg.norm(deviations) / np.sqrt(n - 1), 10 * _spread(sample))
    size = np.median(np.abs(sample.values * (1 if sample.weights is None else sample.weights)))
    floor = max(_LEAST_SCALE * spread, EXACT_ROUNDINGS * EPS * size, 1e-150)

    iterations, weights = 1, np.ones(n)
    if name == "l1":
        fit, iterations = least_absolute(problem, fit.params, maxiter)
    elif name != "ols" and not fit.crashed:
        loss = LOSSES[name]._replace(tune=tune or LOSSES[name].tune)
        fit, weights, iterations = _iterate(
            problem, fit.params, loss, freedom, floor, p, maxiter, accelerate
        )

    residuals = problem.residuals(fit.params)
    sigma_mad, notes = _mad_sigma(residuals, p), []
    if sigma_mad <= floor:
        notes.append("most points lie exactly on the curve, so the robust scale is zero")
    scale = max(sigma_mad, floor)
    if name == "l1":  # its variance on Gaussian noise is pi / 2 that of least squares
        weights = 1 / np.maximum(np.abs(residuals) / scale, 1)
        sigma_rob = np.sqrt(np.pi / 2) * sigma_mad
    else:
        loss = LOSSES[name]
        sigma_rob = _robust_sigma(loss, residuals, freedom, scale * (tune or loss.tune), p)
    sigma = max(sigma_rob, float(np.sqrt((p**2 * sigma_ols**2 + n * sigma_rob**2) / (p**2 + n))))
    r_squared = float(1 - sigma**2 * (n - p) / (deviations @ deviations))
    adjusted = 1 - (1 - r_squared) * (n - 1) / (n - p)

    noise = sigma_ols if name == "ols" else core_sigma(residuals, scale, p, floor)
    used = (weights > _NO_WEIGHT) | (name not in ("bisquare", "welsch", "cauchy"))
    solution = Solution(fit.params, used, residuals, problem.jacobian(fit.params), noise, sigma)
    solution.failure, solution.notes = fit.failure, notes
    lines = None if name == "ols" else fit_lines(problem, start, floor)
    if lines and lines.lost_by(residuals, only_wholly=True):
        solution.failure = (
            "it rejected a line of the model whose profile does not fit; try DLSFitter"
        )
    if not sigma_rob >= 0:
        solution.failure = fit.failure or "the tuning constant is too small for a stable fit"
    stats = weights, sigma_ols, sigma_mad, sigma_rob, r_squared, adjusted, n - p, iterations
    return solution, Statistics(*stats)


def _iterate(
    problem: Problem,
    params: Array,
    loss: Loss,
    freedom: Array,
    floor: float,
    p: int,
    maxiter: int,
    accelerate: bool,
) -> tuple[Fit, Array, int]:
    residuals = problem.residuals(params)
    settled = _SETTLED_LINEAR if problem.linear else _SETTLED
    for iteration in range(1, maxiter + 1):
        adjusted = residuals / freedom
        scale = max(_mad_sigma(adjusted, p), floor)
        weights = loss.weight(np.clip(adjusted / (loss.tune * scale), -1e150, 1e150))
        if np.count_nonzero(weights) < p:
            return Fit(params, "too few points have any weight; raise tune"), weights, iteration
        weighted = problem.weighted(np.sqrt(weights))
        anchor = weighted.anchor(params, settled / 10) if accelerate else None
        fit = weighted.fit(params) if anchor is None else Fit(anchor.params)
        params, before, residuals = fit.params, residuals, problem.residuals(fit.params)
        moved = np.abs((residuals - before) * (np.abs(adjusted) < 100 * scale)).max()
        rounding = 8 * EPS * weighted.magnitude()
        if fit.crashed or moved <= settled * scale + floor * _LEAST_SCALE + rounding:
            return (fit if anchor is None else weighted.fit(params)), weights, iteration
    return Fit(params, f"it was still moving after {maxiter} iterations"), weights, maxiter


def _mad_sigma(residuals: Array, p: int) -> float:
    """From the median distance, leaving out the p - 1 smallest, which a fit can make zero."""
    middle = (len(residuals) + p - 2) / 2
    places = [int(np.floor(middle)), int(np.ceil(middle))]
    return float(np.partition(np.abs(residuals), places)[places].mean() / QUARTILE)


def _robust_sigma(loss: Loss, residuals: Array, freedom: Array, scale: float, p: int) -> float:
    """Huber's estimate, with each residual corrected for its leverage."""
    n, e = len(residuals), np.clip(residuals / (freedom * scale), -1e70, 1e70)
    a = loss.slope(e).mean()
    b = np.sum((freedom * e * loss.weight(e)) ** 2) / (n - p)
    return float((1 + p / n * (1 - a) / a) * np.sqrt(b) * scale / a) if a > 0 else np.nan


def _deviations(sample: Sample) -> Array:
    """The weighted differences of the values from their mean."""
    if sample.weights is None:
        return sample.values - sample.values.mean()
    relative = (sample.weights / sample.weights.max()) ** 2
    return (sample.values - np.average(sample.values, weights=relative)) * sample.weights


def _spread(sample: Sample) -> float:
    distances = np.abs(sample.values - np.median(sample.values))
    return float(np.median(distances if sample.weights is None else distances * sample.weights))
