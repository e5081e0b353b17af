"""astropy's fitters as least-squares engines.

An engine never sees the user's numbers. It is given a proxy model whose parameters start at
1 and change the curve by about the size of the residuals, which are scaled to 1 as well. Its
tolerances then mean the same whatever the scale of the data.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from astropy.modeling import fitting
from astropy.modeling.core import Fittable1DModel
from astropy.modeling.parameters import Parameter
from astropy.modeling.spline import SplineExactKnotsFitter

from ..._core.problems import Array, Fit, Problem, solve_directly
from ..._messages import CATCHING, UnfittableError
from ..compat import private

Function = Callable[[Array], Array]
_UNBOUNDED = (fitting.LevMarLSQFitter, fitting.LMLSQFitter)  # these can only clip at a bound
_LEAST_SQUARES = (
    *_UNBOUNDED,
    fitting.LinearLSQFitter,
    fitting.TRFLSQFitter,
    fitting.DogBoxLSQFitter,
)
_MAXITER = 1000  # astropy's 100 is too few for several of NIST's test problems
# After the residuals have fallen this far the scaling is out of date, and the engine runs again.
_RESCALE, _MAX_RUNS = 1e-3, 30
# astropy leaves no way to tighten the test on the sum of squares, which can stop an engine at 3
# digits. Gauss-Newton goes on until the curve moves by less than this share of the residuals.
_POLISH = 1e-6
_REPELLENT = 1e10  # stands in for values that are not finite, so that the engine backs away
# Accepted and ignored by a linear fit, so that one call serves linear and non-linear models.
_ITERATION_OPTIONS = {"maxiter", "acc", "epsilon", "estimate_jacobian", "filter_non_finite"}


class ProxyModel(Fittable1DModel):
    input_units = return_units = None  # astropy would take the type annotations for units
    # These are closures, which a copy of the model shares.
    curve: Function
    slopes: Function
    index: Callable[[], Array]

    def _at(self, x: Array, values: Array) -> Array:
        return values if x is self.index() else values[..., np.asarray(x).astype(int)]

    def evaluate(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.curve(np.ravel(params)))

    def fit_deriv(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.slopes(np.ravel(params)))


@cache
def _sized(size: int, linear: bool) -> type:
    members = {f"p{i}": Parameter(default=1.0) for i in range(size)}
    if linear:  # astropy's overhead is for each Parameter, and only bounds need separate ones
        members = {"p": Parameter(default=np.ones(size))}
    return type("Proxy", (ProxyModel,), members | {"__module__": __name__, "linear": linear})


def make_proxy(size: int, n: int, curve: Function, slopes: Function, linear: bool) -> ProxyModel:
    """A model of n points with all its parameters at 1."""
    model, index = _sized(size, linear)(), np.arange(n, dtype=float)
    model.__dict__.update(curve=curve, slopes=slopes, index=lambda: index)
    return model


class AstropyEngine:
    """Calls a fitter, or the default one for the problem, on a conditioned copy of a problem."""

    def __init__(self, fitter: Any, options: dict[str, Any], direct: bool = False) -> None:
        self.direct = direct  # by default, solve linear problems without astropy's overhead
        self.fitter = None if isinstance(fitter, SplineExactKnotsFitter) else fitter
        self.options = options

    @property
    def least_squares(self) -> bool:
        """Whether it is known to minimise the sum of squares, so that it can be accelerated."""
        return self.fitter is None or type(self.fitter) in _LEAST_SQUARES

    def check(self, problem: Problem) -> None:
        if isinstance(self.fitter, fitting.LinearLSQFitter) and not problem.linear:
            raise ValueError(
                "LinearLSQFitter cannot fit a model that is not linear, or has tied or bounded "
                "parameters or errors in x; leave engine=None or pass a non-linear fitter"
            )

    def __call__(self, problem: Problem, start: Array) -> Fit:
        if self.direct and self.fitter is None and problem.linear:
            return solve_directly(problem, start)
        fit = Fit(problem.clip(start))
        residuals = problem.residuals(fit.params)
        for _ in range(_MAX_RUNS):
            peak = np.abs(residuals).max()
            if peak == 0:
                break
            if not np.isfinite(peak):
                return Fit(fit.params, "the model is not finite there", crashed=True)
            try:
                fit = self._run(problem, fit.params, residuals)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                return Fit(fit.params, f"{type(error).__name__}: {error}", crashed=True)
            residuals = problem.residuals(fit.params)
            if np.abs(residuals).max() > _RESCALE * peak:
                break
        if self.least_squares and not (problem.linear or fit.failure):
            return Fit(problem.descend(fit.params, _POLISH)[0])
        return fit

    def _run(self, problem: Problem, start: Array, residuals: Array) -> Fit:
        fitter, jacobian = self.fitter, problem.jacobian(start)
        if fitter is None and problem.linear:
            if jacobian.first is not None:  # astropy's would fill in the zeros
                return Fit(start + jacobian.solve(residuals))
            fitter = fitting.LinearLSQFitter()
            if jacobian.well_conditioned:
                jacobian, residuals = jacobian.reduced(residuals)
                if not residuals.any():
                    return Fit(start)
        peak = np.abs(residuals).max()
        scale = np.linalg.norm(residuals / peak) * peak / np.sqrt(len(residuals))
        to_params = jacobian.whitening if problem.linear else np.diag(1 / jacobian.norms)
        to_params = to_params * (scale * np.sqrt(len(residuals)))
        if to_params.shape[1] == 0:
            return Fit(start)
        origin = 0 if isinstance(fitter, fitting.LinearLSQFitter) else 1
        target, clipped = residuals / scale, False

        def wanted(t: Array) -> Array:
            return start + to_params @ (t - origin)

        def curve(t: Array) -> Array:
            nonlocal clipped
            if problem.linear:
                return jacobian.dot(to_params @ (t - origin)) / scale
            params = problem.clip(wanted(t))
            clipped |= problem.bounds is not None and not np.array_equal(params, wanted(t))
            values = target - problem.residuals(params) / scale
            return values if np.abs(values).max() < np.inf else np.full(len(values), _REPELLENT)

        def slopes(t: Array) -> Array:
            at_start = problem.linear or (t == 1).all()
            design = jacobian if at_start else problem.jacobian(problem.clip(wanted(t)))
            return (to_params.T / scale) @ design.columns()

        model = make_proxy(to_params.shape[1], len(residuals), curve, slopes, origin == 0)
        fitter = fitter or fitting.LevMarLSQFitter()
        if problem.bounds is None or isinstance(fitter, _UNBOUNDED):
            found, failure = self._call(fitter, model, target)
            if not clipped:
                return Fit(problem.clip(wanted(found)), failure)
            inside = np.array_equal(problem.clip(wanted(found)), wanted(found))
            model.parameters = found if inside else np.ones(len(found))
            fitter = fitting.TRFLSQFitter()
        limits = 1 + (np.array(problem.bounds) - start) / to_params.diagonal()
        if "bounds" in getattr(fitter, "supported_constraints", ()):
            for name, (low, high) in zip(model.param_names, limits.T, strict=True):
                getattr(model, name).bounds = low, max(high, np.nextafter(low, np.inf))
        found, failure = self._call(fitter, model, target)
        return Fit(problem.clip(wanted(found)), failure)

    def _call(self, fitter: Any, model: ProxyModel, target: Array) -> tuple[Array, str]:
        if type(fitter) is fitting.LinearLSQFitter:  # it neither warns nor iterates
            options = {key: self.options[key] for key in self.options.keys() - _ITERATION_OPTIONS}
            fitter(model, model.index(), target, inplace=True, **options)
            return np.array(model.parameters), ""
        options = dict(self.options)
        if type(fitter) in _LEAST_SQUARES:
            options = {"maxiter": _MAXITER, "inplace": True} | options
        with CATCHING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = np.array(fitter(model, model.index(), target, **options).parameters)
        if not np.isfinite(found).all():
            raise UnfittableError("the engine gave parameters that are not finite")
        failure = ""
        for warning in caught:
            if private.reports_failure(warning):
                failure = str(warning.message)
            else:
                warnings.warn(warning.message, stacklevel=2)
        if failure and isinstance(fitter, fitting.LevMarLSQFitter) and fitter.fit_info["ierr"]:
            # From 6 up MINPACK means that rounding errors allow no further improvement.
            code = fitter.fit_info["ierr"]
            failure = "" if code > 5 else fitter.fit_info["message"] if code == 5 else failure
        return found, " ".join(failure.split()).rstrip(".")
