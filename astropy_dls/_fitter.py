"""astropy's call convention, shared by the fitters."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.fitting import Fitter

from ._adapter.bind import bind, check_model, copy_model
from ._adapter.data import Data, read_data, with_unit
from ._adapter.engines import AstropyEngine
from ._adapter.form import Form
from ._adapter.knots import set_knots
from ._adapter.report import report, store_errors
from ._adapter.sets import gather, member_array, member_model, set_axis
from ._info import FitInfo
from ._method.collection import SPARE_POINTS
from ._method.design import Array
from ._method.problem import Problem
from ._method.solution import Solution
from ._warnings import DLSWarning


class Outcome(NamedTuple):
    values: Array  # all of the model's parameters
    info: Any
    doubts: list[str]
    solution: Solution


def check_number(name: str, value: Any, valid: Callable[[Any], bool], wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, {wanted}, not {value!r}")
    if not valid(value):
        raise ValueError(f"{name} must be {wanted}, not {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Any) -> Any:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def check_count(data: Data, n_free: int) -> None:
    usable, needed = len(data.values), n_free + SPARE_POINTS
    if usable < needed:
        raise ValueError(
            f"{usable} of {np.prod(data.shape, dtype=int)} points are usable (finite, not "
            f"masked and with a weight), but at least {needed} are needed: "
            f"{SPARE_POINTS} more than there are free parameters; "
            "give more points or a simpler model"
        )


class _RobustFitter(Fitter, ABC):  # astropy lists every subclass that has a public name
    supported_constraints = ["fixed", "tied", "bounds"]  # noqa: RUF012
    supports_masked_input = True

    def __init__(self, engine: Any, calc_uncertainties: bool) -> None:
        if engine is not None and (isinstance(engine, type) or not callable(engine)):
            raise TypeError(
                f"engine must be an astropy fitter instance, such as TRFLSQFitter(), not {engine!r}"
            )
        self.engine = engine
        self.calc_uncertainties = check_choice(
            "calc_uncertainties", calc_uncertainties, (False, True)
        )
        self.fit_info: Any = None

    @abstractmethod
    def _solve(
        self, problem: Problem, start: Array, data: Data, engine: AstropyEngine
    ) -> tuple[Solution, Callable[..., FitInfo]]:
        """Run the method. The second result makes ``fit_info``, given the shared fields."""

    def __call__(
        self,
        model: Model,
        x: Any,
        y: Any,
        z: Any = None,
        weights: Any = None,
        *,
        x_err: Any = None,
        xy_corr: Any = None,
        inplace: bool = False,
        equivalencies: Any = None,
        **engine_kwargs: Any,
    ) -> Model:
        """Fit a model to data.

        Parameters
        ----------
        model : `~astropy.modeling.Model`
            Any model with one or two inputs and one output: simple, compound or a model set.
        x, y, z : array-like or `~astropy.units.Quantity`
            The data: ``y`` at ``x``, or ``z`` at ``(x, y)``. Points that are masked or not
            finite are left out.
        weights : array-like or `~astropy.units.Quantity`, optional
            1/sigma of each point. A point whose weight is zero or not finite is left out.
        x_err : array-like or `~astropy.units.Quantity`, optional
            The sigma of each ``x``. Needs ``weights`` and a 1-D model. A point's distance is then
            its Mahalanobis distance from the curve.
        xy_corr : array-like, optional
            The correlation of each point's errors in ``x`` and ``y``.
        inplace : bool, optional
            Change ``model`` itself rather than a copy.
        equivalencies : list or dict, optional
            For converting the inputs to the units of the model.
        **engine_kwargs
            Passed to the engine, such as ``maxiter``. ``t`` gives the interior knots of a
            `~astropy.modeling.spline.Spline1D` that has none.

        Returns
        -------
        `~astropy.modeling.Model`
            The fitted model, which evaluates in the units of the data. The details are in
            ``fit_info``.

        Warns
        -----
        DLSWarning
            If there is reason to doubt the result.
        """
        self.fit_info = None
        arrays = (
            (x, y, weights, x_err, xy_corr) if z is None else (x, y, z, weights, x_err, xy_corr)
        )
        check_model(model, len(arrays) - 4)
        knots = engine_kwargs.pop("t", None)
        engine = AstropyEngine(self.engine, engine_kwargs)
        fitted = model if inplace else copy_model(model)

        if len(model) == 1:
            data = read_data(arrays[:-4], *arrays[-4:])
            form = self._bind(fitted, data, equivalencies, knots)
            outcome = self._fit(form, data, engine)
            fitted.parameters = outcome.values
            info, doubts = outcome.info, outcome.doubts
        else:
            info, doubts = self._fit_set(fitted, arrays, equivalencies, engine)

        store_errors(fitted, info.param_cov if self.calc_uncertainties else None)
        self.fit_info = info
        for doubt in doubts:
            warnings.warn(doubt, DLSWarning, stacklevel=2)
        return fitted

    def _fit_set(
        self, model: Model, arrays: tuple[Any, ...], equivalencies: Any, engine: AstropyEngine
    ) -> tuple[FitInfo, list[str]]:
        axis, ndim = set_axis(model, arrays[-4]), np.ndim(arrays[-4])
        parts = [[member_array(a, i, axis, ndim) for a in arrays] for i in range(len(model))]
        sets = [read_data(tuple(part[:-4]), *part[-4:]) for part in parts]
        spans = np.array([data.axes.extents for data in sets])
        extents = tuple(zip(np.nanmin(spans, 0)[:, 0], np.nanmax(spans, 0)[:, 1], strict=True))
        members, infos, doubts = [], [], []
        for index, data in enumerate(sets):
            data = replace(data, axes=replace(data.axes, extents=extents))
            members.append(member_model(model, index))
            try:
                form = self._bind(members[-1], data, equivalencies)
                outcome = self._fit(form, data, engine)
            except ValueError as error:
                raise type(error)(f"member {index} of the model set: {error}") from None
            members[-1].parameters = outcome.values
            infos.append(outcome.info)
            doubts += [f"member {index}: {doubt}" for doubt in outcome.doubts]
        gather(model, members)
        return type(infos[0])._stacked(infos, axis), doubts

    def _bind(self, model: Model, data: Data, equivalencies: Any = None, knots: Any = None) -> Form:
        check_count(data, 1)
        set_knots(model, data, knots)
        with np.errstate(all="ignore"):
            return bind(model, data.axes, data.unit, equivalencies, linear=data.x_err is None)

    def _fit(
        self, form: Form, data: Data, engine: AstropyEngine, rows: Array | None = None
    ) -> Outcome:
        """Fit data that lie at the form's coordinates, or at some rows of them."""
        check_count(data, int(form.varied.sum()))
        with np.errstate(all="ignore"):  # trial steps may overflow; what matters is reported
            problem, start = form.pose(data, engine, rows)
            engine.check(problem)
            solution, make_info = self._solve(problem, start, data, engine)
            solution.params = form.complete(solution.params, solution.jacobian)
            result = report(form, data, problem, solution)
        info = make_info(
            mask=data.scatter(~solution.used, True),
            outliers=data.scatter(~solution.used, False),
            param_cov=result.covariance,
            converged=result.converged,
            message=result.message,
            _root=result.root,
            _noise=with_unit(solution.sigma, data.distance_unit),
        )
        return Outcome(result.values, info, result.doubts, solution)
