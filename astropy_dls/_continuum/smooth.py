"""The smooth model that a spectrum gets when the user gives none."""

from collections.abc import Sequence

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.polynomial import Chebyshev1D
from astropy.modeling.spline import Spline1D

from .._adapter.data import Data
from .._adapter.flat_ends import FlatEndedChebyshev1D, FlatEndedSpline1D
from .._method.design import Array
from .._method.dls import solve_dls
from .._method.flexibility import Basis, choose_basis, splines
from .._method.noise import CORE
from .._method.problem import LinearProblem, solve_directly
from .._method.published import Settings
from .._method.splines import all_knots
from .noise import TOLERANCE

Extent = tuple[float, float]

# Between what a parameter gains on the broad lines of quasars and white dwarfs, and what it gains
# on an echelle blaze or a galaxy's 4000 Angstrom break.
_PRICE = 0.035
_DEGREE = 5  # the stiffest start: a higher polynomial swings at the ends, where a spline does not
_GIVEN = 0.5  # of the given errors: scatter below this is not worth cutting either
_OVERHANG = 0.02  # of the range: farther than this from the data, the model is held level
# So it is at a rejected end, if that cuts the distances there to this share. A smaller gain will
# do if it brings the end into the noise.
_RUNAWAY, _DRIFT = 0.3, 0.7
_NEEDED = 2.5  # in sigma: a top coefficient that is less significant goes


def smooth_model(samples: Sequence[Data], side: int, given_errors: bool, shared: bool) -> Model:
    """A model that is flexible enough for most of some spectra on the same axis."""
    whole = samples[0].axes.extents[0]
    extent = _union([data.axes.inputs[0][[0, -1]] for data in samples], whole)
    plans = [_plan(data, extent, side, given_errors) for data in samples]
    basis = sorted((basis for basis, _ in plans), key=lambda basis: basis.size)[3 * len(plans) // 4]
    low, high = extent = _union([held for _, held in plans], whole)
    if basis.knots is None:
        flat = extent != whole
        if shared:  # the terms that these few do without, another may need
            basis = Basis(min(_DEGREE, min(len(data.values) for data in samples) // 5))
        return FlatEndedChebyshev1D(basis.degree, extent) if flat else Chebyshev1D(basis.degree)
    knots = basis.knots[basis.degree : -basis.degree]
    room = np.diff(knots)[[0, -1]] / 2  # no sliver of an interval is left at a new end
    inner = knots[(knots > low + room[0]) & (knots < high - room[1])]
    knots = all_knots(inner, extent, basis.degree)
    return (Spline1D if extent == whole else FlatEndedSpline1D)(knots=knots, degree=basis.degree)


def _union(ranges: Sequence[Array], whole: Extent) -> Extent:
    """The span of some ranges, taken to the ends of the whole where it is nearly there."""
    low, high = float(np.min(ranges)), float(np.max(ranges))
    slack = _OVERHANG * (high - low) or np.inf
    return whole[0] if low - whole[0] < slack else low, whole[1] if whole[
        1
    ] - high < slack else high


def _plan(data: Data, extent: Extent, side: int, given_errors: bool) -> tuple[Basis, Array]:
    """The basis for one spectrum, and the range in which it can be trusted, from a trial fit."""
    x, n = data.axes.inputs[0], len(data.values)
    weights = np.ones(n) if data.weights is None else data.weights
    stiffest = Basis(min(_DEGREE, n // 5))
    looser = (basis for basis in splines(x, extent, 3) if basis.size > stiffest.size + 1)
    floor = max(TOLERANCE * np.median(np.abs(data.values * weights)), _GIVEN * given_errors)
    # A line at the very end can capture one degree and not the next, so two stand for the series.
    series = Basis(max(stiffest.degree - 1, 0)), stiffest
    basis = choose_basis(iter([*series, *looser]), data.sample, _PRICE, floor)
    basis = stiffest if basis.knots is None else basis

    problem = LinearProblem(basis.design(x), data.values, solve_directly).weighted(weights)
    with np.errstate(all="ignore"):
        settings = Settings(refine=True, side=side)
        trial, _ = solve_dls(problem, np.zeros(basis.size), data.sample, settings)
    if basis.knots is None:
        # In the QR factors, each term's share is what it adds to those before it.
        shares = np.abs(np.linalg.qr(trial.jacobian.values.T, mode="r") @ trial.params)
        needed = shares > max(_NEEDED * trial.sigma, 1e-10 * shares.max())
        basis = Basis(int(np.flatnonzero(needed).max(initial=0)))

    # Beyond the last point used, has the curve run away from the data?
    curve, held = data.values - trial.residuals / weights, x[[0, -1]]
    first, last = np.flatnonzero(trial.used)[[0, -1]]
    for end, (edge, beyond) in enumerate([(first, slice(first)), (last, slice(last + 1, n))]):
        level = np.abs((data.values[beyond] - curve[edge]) * weights[beyond]).sum()
        away, in_noise = np.abs(trial.residuals[beyond]), CORE * trial.sigma
        if level < away.sum() * (_DRIFT if level < in_noise * len(away) else _RUNAWAY):
            held[end] = x[edge]
    return basis, held


def describe(model: Model) -> str:
    if isinstance(model, Spline1D):
        return f"spline of degree {model.degree} with {len(model.t_interior)} interior knots"
    if hasattr(model, "degree"):
        return f"{type(model).__name__.removeprefix('FlatEnded')} of degree {model.degree}"
    if model.n_submodels > 1:
        return f"compound model of {', '.join(type(part).__name__ for part in model)}"
    return type(model).__name__
