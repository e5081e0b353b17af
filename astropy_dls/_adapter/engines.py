"""astropy's fitters as least-squares engines.

An engine never sees the user's numbers. It is given a stand-in model whose parameters start at
1 and change the curve by about the size of the residuals, which are scaled to 1 as well. Its
tolerances then mean the same whatever the scale of the data.
"""

import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from astropy.modeling import fitting
from astropy.modeling.core import Fittable1DModel
from astropy.modeling.parameters import Parameter
from astropy.modeling.spline import SplineExactKnotsFitter

from .._method.design import Array
from .._method.problem import Fit, Problem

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
_REPELLENT = 1e10  # stands in for values that are not finite, so that the engine backs away
_FAILURES = ("unsuccessful", "converge", "maximum number")
_CATCHING = threading.RLock()  # catch_warnings changes global state


class AstropyEngine:
    """Calls a fitter, or the default one for the problem, on a conditioned copy of a problem."""

    def __init__(self, fitter: Any, options: dict[str, Any]) -> None:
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
        fit, residuals = Fit(problem.clip(start)), problem.residuals(problem.clip(start))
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
        return fit

    def _run(self, problem: Problem, start: Array, residuals: Array) -> Fit:
        fitter, jacobian = self.fitter, problem.jacobian(start)
        if fitter is None and problem.linear:
            if jacobian.first is not None:  # astropy's would fill in all the zeros
                return Fit(start + jacobian.solve(residuals))
            fitter = fitting.LinearLSQFitter()
        peak = np.abs(residuals).max()
        scale = peak * np.sqrt(np.mean((residuals / peak) ** 2))
        to_params = jacobian.whitening if problem.linear else np.diag(1 / jacobian.norms)
        to_params = to_params * (scale * np.sqrt(len(problem)))
        if to_params.shape[1] == 0:
            return Fit(start)
        target, clipped = residuals / scale, False

        if isinstance(fitter, fitting.LinearLSQFitter):
            model = _stand_in(
                to_params.shape[1],
                lambda t: jacobian.dot(to_params @ t) / scale,
                lambda t: (to_params.T / scale) @ jacobian.columns(),
            )
            model.linear = True
            found, failure = self._call(fitter, model, target)
            return Fit(start + to_params @ found, failure)

        def params(t: Array) -> Array:
            nonlocal clipped
            wanted = start + to_params @ (t - 1)
            allowed = problem.clip(wanted)
            clipped |= allowed is not wanted and not np.array_equal(allowed, wanted)
            return allowed

        def curve(t: Array) -> Array:
            values = target - problem.residuals(params(t)) / scale
            return values if np.abs(values).max() < np.inf else np.full(len(values), _REPELLENT)

        def slopes(t: Array) -> Array:
            design = jacobian if (t == 1).all() else problem.jacobian(params(t))
            return (to_params.T / scale) @ design.columns()

        model = _stand_in(to_params.shape[1], curve, slopes)
        fitter = fitter or fitting.LevMarLSQFitter()
        if problem.bounds is None or isinstance(fitter, _UNBOUNDED):
            found, failure = self._call(fitter, model, target)
            if not clipped:
                return Fit(params(found), failure)
            if np.array_equal(params(found), start + to_params @ (found - 1)):
                model.parameters = found  # it only brushed a bound on the way
            fitter = fitting.TRFLSQFitter()
        assert problem.bounds is not None
        limits = 1 + (np.array(problem.bounds) - start) / to_params.diagonal()
        if "bounds" in getattr(fitter, "supported_constraints", ()):
            for name, (low, high) in zip(model.param_names, limits.T, strict=True):
                getattr(model, name).bounds = low, max(high, np.nextafter(low, np.inf))
        found, failure = self._call(fitter, model, target)
        return Fit(params(found), failure)

    def _call(self, fitter: Any, model: Any, target: Array) -> tuple[Array, str]:
        model.index[:] = [np.arange(len(target), dtype=float)]
        if type(fitter) is fitting.LinearLSQFitter:  # it neither warns nor iterates
            options = {key: self.options[key] for key in self.options.keys() - _ITERATION_OPTIONS}
            return fitter(model, model.index[0], target, inplace=True, **options).parameters, ""
        options = dict(self.options)
        if type(fitter) in _LEAST_SQUARES:
            options.setdefault("maxiter", _MAXITER)
        with _CATCHING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = np.array(fitter(model, model.index[0], target, **options).parameters)
        if not np.isfinite(found).all():
            raise ValueError("the engine gave parameters that are not finite")
        failure = ""
        for warning in caught:
            if any(word in str(warning.message).lower() for word in _FAILURES):
                failure = str(warning.message)
            else:
                warnings.warn(warning.message, stacklevel=2)
        if failure and isinstance(fitter, fitting.LevMarLSQFitter) and fitter.fit_info["ierr"]:
            # From 6 up MINPACK means that rounding errors allow no further improvement.
            code = fitter.fit_info["ierr"]
            failure = "" if code > 5 else fitter.fit_info["message"] if code == 5 else failure
        return found, " ".join(failure.split()).rstrip(".")


# Accepted and ignored by a linear fit, so that one call serves linear and non-linear models.
_ITERATION_OPTIONS = {"maxiter", "acc", "epsilon", "estimate_jacobian", "filter_non_finite"}


class _StandIn(Fittable1DModel):
    """A model of the points' indices."""

    curve: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    index: list[Array]

    def _at(self, x: Array, values: Array) -> Array:
        return values if x is self.index[0] else values[..., np.asarray(x).astype(int)]

    def evaluate(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.curve(np.ravel(params)))

    def fit_deriv(self, x: Array, *params: Array) -> Array:
        return self._at(x, self.slopes(np.ravel(params)))


@cache
def _stand_in_class(size: int) -> type:
    members = {f"p{i}": Parameter(default=1.0) for i in range(size)}
    return type("StandIn", (_StandIn,), members | {"__module__": __name__})


def _stand_in(
    size: int, curve: Callable[[Array], Array], slopes: Callable[[Array], Array]
) -> _StandIn:
    model = _stand_in_class(size)()
    model.curve, model.slopes, model.index = curve, slopes, []
    return model
