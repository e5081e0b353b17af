"""The steps of a fit, from a fitter's arguments to the fitted model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.modeling.core import Model

from .._core.exceptions import UnfittableError
from .._core.problems.design import Array
from .._core.problems.problem import Problem
from .._core.problems.solution import Solution
from .._core.published.choice import Settings
from .._core.published.collection import SPARE_POINTS
from .._modeling.bind import bind, check_model, copy_model
from .._modeling.data import Data, read_data, with_unit
from .._modeling.engines.astropy_fitters import AstropyEngine
from .._modeling.form import Form
from .._modeling.guesses.knots import set_knots
from .._modeling.report import report, store_errors
from .._modeling.sets import gather, member_array, member_model, set_axis
from .free_spline import fit_free, is_free
from .info import FitInfo

# Runs a method. The second result makes ``fit_info``, given the fields that all methods share.
Solver = Callable[[Problem, Array, Data, AstropyEngine], tuple[Solution, Callable[..., FitInfo]]]


class Outcome(NamedTuple):
    values: Array  # all of the model's parameters
    info: Any
    fit_warnings: list[str]
    solution: Solution


def fit_model(
    solve: Solver,
    model: Model,
    arrays: tuple[Any, ...],
    *,
    engine: Any,
    inplace: bool,
    equivalencies: Any,
    with_errors: bool,
    options: dict[str, Any],
    smoothing: Settings | None,
) -> tuple[Model, FitInfo, list[str]]:
    """``arrays`` has the coordinates, the values, the weights, x_err and xy_corr."""
    check_model(model, len(arrays) - 4)
    knots = options.pop("t", None)
    engine = AstropyEngine(engine, options)
    fitted = model if inplace else copy_model(model)

    if smoothing and is_free(model) and knots is None and all(a is None for a in arrays[-2:]):
        data = read_data(arrays[:-4], *arrays[-4:])
        check_count(data, 1)
        info: FitInfo
        info, fit_warnings = fit_free(fitted, data, smoothing, options)
    elif steering := sorted(options.keys() & {"scale", "breaks"}):
        raise TypeError(
            f"{steering[0]} is for a default DLSFitter on a bare Spline1D() that has no knots; "
            "leave it out, or pass a new Spline1D()"
        )
    elif len(model) == 1:
        data = read_data(arrays[:-4], *arrays[-4:])
        form = _bind(fitted, data, equivalencies, knots)
        outcome = fit_data(solve, form, data, engine)
        fitted.parameters = outcome.values
        info, fit_warnings = outcome.info, outcome.fit_warnings
    else:
        info, fit_warnings = _fit_set(solve, fitted, arrays, equivalencies, engine)

    store_errors(fitted, info.param_cov if with_errors else None)
    return fitted, info, fit_warnings


def _fit_set(
    solve: Solver, model: Model, arrays: tuple[Any, ...], equivalencies: Any, engine: AstropyEngine
) -> tuple[FitInfo, list[str]]:
    axis, ndim = set_axis(model, arrays[-4]), np.ndim(arrays[-4])
    parts = [[member_array(a, i, axis, ndim) for a in arrays] for i in range(len(model))]
    sets = [read_data(tuple(part[:-4]), *part[-4:]) for part in parts]
    spans = np.array([data.axes.extents for data in sets])
    extents = tuple(zip(np.nanmin(spans, 0)[:, 0], np.nanmax(spans, 0)[:, 1], strict=True))
    members, infos, fit_warnings = [], [], []
    for index, data in enumerate(sets):
        data = replace(data, axes=replace(data.axes, extents=extents))
        members.append(member_model(model, index))
        try:
            form = _bind(members[-1], data, equivalencies)
            outcome = fit_data(solve, form, data, engine)
        except ValueError as error:
            raise type(error)(f"member {index} of the model set: {error}") from None
        members[-1].parameters = outcome.values
        infos.append(outcome.info)
        fit_warnings += [f"member {index}: {warning}" for warning in outcome.fit_warnings]
    gather(model, members)
    return type(infos[0])._stacked(infos, axis), fit_warnings


def _bind(model: Model, data: Data, equivalencies: Any = None, knots: Any = None) -> Form:
    check_count(data, 1)
    set_knots(model, data, knots, equivalencies)
    with np.errstate(all="ignore"):
        return bind(model, data.axes, data.unit, equivalencies, linear=data.x_err is None)


@np.errstate(all="ignore")
def fit_data(
    solve: Solver, form: Form, data: Data, engine: AstropyEngine, rows: Array | None = None
) -> Outcome:
    """Fit data that lie at the form's coordinates, or at some rows of them."""
    check_count(data, int(np.count_nonzero(form.varied)))
    problem, start = form.pose(data, engine, rows)
    engine.check(problem)
    solution, make_info = solve(problem, start, data, engine)
    if form.recheck(solution.params):
        return fit_data(solve, form, data, engine, rows)
    solution.params = form.complete(solution.params, solution.jacobian)
    result = report(form, data, problem, solution)
    rejected, x = ~solution.used, data.axes.inputs
    has_lines = len(x) == 1 and not problem.linear
    info = make_info(
        mask=data.scatter(rejected, True),
        outliers=data.scatter(rejected, False),
        fvec=data.scatter(-solution.residuals, np.nan),
        param_cov=result.covariance,
        converged=result.converged,
        message=result.message,
        _root=result.root,
        _axis=with_unit(data.scatter(x[0], np.nan), data.axes.units[0]) if has_lines else None,
        _spread=data.scatter(np.asarray(solution.spread), 1.0)
        if np.ndim(solution.spread)
        else None,
    )
    return Outcome(result.values, info, result.fit_warnings, solution)


def check_count(data: Data, n_free: int) -> None:
    usable, needed = len(data.values), n_free + SPARE_POINTS
    if usable < needed:
        raise UnfittableError(
            f"{usable} of {np.prod(data.shape, dtype=int)} points are usable (finite, not "
            f"masked and with a weight), but at least {needed} are needed: "
            f"{SPARE_POINTS} more than there are free parameters; "
            "give more points or a simpler model"
        )
