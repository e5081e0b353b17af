"""Each method, run on adapted data and reported in the data's shape and units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.dls import solve_dls
from .._core.m_estimators.reweight import MAXITER, solve_robust
from .._core.problems import Array, Problem, Solution
from .._core.published import Collection, Settings
from .._modeling.data import Data, difference_unit, in_unit, with_unit
from .._modeling.engines.astropy_fitters import AstropyEngine
from .info import DLSFitInfo, MEstimatorFitInfo


def by_density(
    settings: Settings,
    resolution: Any,
    problem: Problem,
    start: Array,
    data: Data,
    engine: AstropyEngine,
) -> tuple[Solution, Callable[..., DLSFitInfo]]:
    if resolution is not None:
        resolution = float(in_unit(resolution, "resolution", difference_unit(data.unit)))
    settings = replace(settings, resolution=resolution, accelerate=engine.least_squares)
    _check_noise(settings.noise, data)
    solution, choice = solve_dls(problem, start, data.sample, settings)
    residuals = solution.residuals / (solution.spread if settings.noise == "poisson" else 1)
    residuals = residuals[solution.used]
    info = density_info(
        choice.collection, choice.density, choice.best, residuals, solution.sigma, data
    )
    if settings.noise != "measured":  # the scatter is then a factor on the known noise
        info = partial(info, sigma=solution.sigma, _noise=1.0, _counts=settings.noise == "poisson")
    return solution, partial(info, rescued=bool(choice.rescue))


def _check_noise(noise: str, data: Data) -> None:
    if noise == "given" and data.weights is None:
        raise ValueError(
            "noise='given' needs the errors; pass weights=1/sigma (or a spectrum with an "
            "uncertainty), or use noise='measured'"
        )
    if noise != "poisson":
        return
    if data.weights is not None:
        raise ValueError(
            "noise='poisson' takes each point's error from the model; leave out weights, and mask "
            "any points that should not count"
        )
    odd = (data.values < 0) | (np.abs(data.values - np.rint(data.values)) > 1e-6)
    if odd.any():
        raise ValueError(
            f"noise='poisson' needs counts, but {odd.sum()} values are negative or not whole, such "
            f"as {data.values[odd][0]:g}; give the raw counts, with any background in the model, "
            "or use noise='measured'"
        )


def density_info(
    collection: Collection, density: Array, best: int, residuals: Array, sigma: float, data: Data
) -> partial[DLSFitInfo]:
    """``residuals`` are those of the points used."""
    unit = data.distance_unit
    noise = with_unit(sigma, unit)
    return partial(
        DLSFitInfo,
        n_close=int(collection.size[best]),
        width=with_unit(float(collection.width[best]), unit),
        density=float(density[best]),
        sigma=noise,
        chi2=float(residuals @ residuals),
        best=best,
        _noise=noise,
        _history=(collection, density, data.index),
    )


def by_reweighting(
    weight: str,
    tune: float | None,
    problem: Problem,
    start: Array,
    data: Data,
    engine: AstropyEngine,
) -> tuple[Solution, Callable[..., MEstimatorFitInfo]]:
    maxiter = max(int(engine.options.get("maxiter", MAXITER)), 1)
    solution, statistics = solve_robust(
        problem, start, data.sample, weight, tune, maxiter, engine.least_squares
    )
    fields: dict[str, Any] = statistics._asdict() | {
        "sigma": solution.error_scale,
        "_noise": solution.sigma,
        "weights": data.scatter(statistics.weights, 0.0),
        "residuals": data.scatter(solution.residuals, np.nan),
    }
    for name in ("sigma", "_noise", "sigma_ols", "sigma_mad", "sigma_rob", "residuals"):
        fields[name] = with_unit(fields[name], data.distance_unit)
    return solution, partial(MEstimatorFitInfo, **fields)
