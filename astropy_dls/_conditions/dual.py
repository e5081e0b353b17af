"""Numbers that carry their derivatives through NumPy expressions.

A derivative is never dropped. An operation without a rule, or one that mixes rows, makes it NaN,
and a conversion to a plain number raises. The caller then turns to differences.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# The derivative with respect to each argument, from the result f and the arguments.
RULES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda f, x, y: 1.0, lambda f, x, y: 1.0),
    np.subtract: (lambda f, x, y: 1.0, lambda f, x, y: -1.0),
    np.multiply: (lambda f, x, y: y, lambda f, x, y: x),
    np.divide: (lambda f, x, y: 1 / y, lambda f, x, y: -f / y),
    np.power: (
        lambda f, x, y: y * x ** np.where(y == 0, 0.0, y - 1.0),
        lambda f, x, y: f * np.log(np.where(f == 0, 1.0, x)),
    ),
    np.remainder: (lambda f, x, y: 1.0, lambda f, x, y: -(x // y)),
    np.fmod: (lambda f, x, y: 1.0, lambda f, x, y: np.rint((f - x) / y)),
    np.hypot: (lambda f, x, y: x / f, lambda f, x, y: y / f),
    np.arctan2: (lambda f, y, x: x / (x * x + y * y), lambda f, y, x: -y / (x * x + y * y)),
    np.logaddexp: (lambda f, x, y: np.exp(x - f), lambda f, x, y: np.exp(y - f)),
    np.maximum: (lambda f, x, y: 1.0 * (x >= y), lambda f, x, y: 1.0 * (x < y)),
    np.minimum: (lambda f, x, y: 1.0 * (x <= y), lambda f, x, y: 1.0 * (x > y)),
    np.positive: (lambda f, x: 1.0,),
    np.negative: (lambda f, x: -1.0,),
    np.absolute: (lambda f, x: np.copysign(1.0, x),),
    np.square: (lambda f, x: 2 * x,),
    np.sqrt: (lambda f, x: 0.5 / f,),
    np.cbrt: (lambda f, x: 1 / (3 * f * f),),
    np.reciprocal: (lambda f, x: -f * f,),
    np.exp: (lambda f, x: f,),
    np.exp2: (lambda f, x: f * np.log(2),),
    np.expm1: (lambda f, x: np.exp(x),),
    np.log: (lambda f, x: 1 / x,),
    np.log2: (lambda f, x: 1 / (x * np.log(2)),),
    np.log10: (lambda f, x: 1 / (x * np.log(10)),),
    np.log1p: (lambda f, x: 1 / (1 + x),),
    np.sin: (lambda f, x: np.cos(x),),
    np.cos: (lambda f, x: -np.sin(x),),
    np.tan: (lambda f, x: 1 + f * f,),
    np.arcsin: (lambda f, x: 1 / np.sqrt(1 - x * x),),
    np.arccos: (lambda f, x: -1 / np.sqrt(1 - x * x),),
    np.arctan: (lambda f, x: 1 / (1 + x * x),),
    np.sinh: (lambda f, x: np.cosh(x),),
    np.cosh: (lambda f, x: np.sinh(x),),
    np.tanh: (lambda f, x: np.cosh(x) ** -2,),
    np.arcsinh: (lambda f, x: 1 / np.hypot(x, 1),),
    np.arccosh: (lambda f, x: 1 / np.sqrt(x * x - 1),),
    np.arctanh: (lambda f, x: 1 / (1 - x * x),),
    np.radians: (lambda f, x: np.pi / 180,),
    np.degrees: (lambda f, x: 180 / np.pi,),
}
RULES |= {
    np.deg2rad: RULES[np.radians],
    np.rad2deg: RULES[np.degrees],
    np.fabs: RULES[np.absolute],
    np.float_power: RULES[np.power],
}
_FLAT = {np.sign, np.floor, np.ceil, np.rint, np.trunc, np.floor_divide, np.round}
_FLAT |= {np.zeros_like, np.ones_like, np.shape, np.ndim, np.size}


class Dual(NDArrayOperatorsMixin):
    """A value, and its derivative in each slot on which it depends."""

    def __init__(self, value: Any, slopes: dict[int, Any]) -> None:
        self._value, self._slopes = value, slopes

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        (target,) = kwargs.pop("out", (None,))
        if method != "__call__" or kwargs or ufunc not in RULES:
            result = _without_rule(ufunc if method == "__call__" else None, *args, **kwargs)
        else:
            values = [np.asarray(split(arg)[0], dtype=float) for arg in args]
            result = Dual(ufunc(*values), {})
            for arg, rule in zip(args, RULES[ufunc], strict=True):
                if isinstance(arg, Dual):
                    factor = rule(result._value, *values)
                    for slot, slope in arg._slopes.items():
                        result._slopes[slot] = result._slopes.get(slot, 0.0) + factor * slope
        if target is None or (target is self and np.ndim(self._value) == 0):
            return result  # as with floats, `a += 1` does not change a scalar's other names
        if not isinstance(target, Dual):
            raise TypeError("a plain array cannot hold derivatives")
        target._value, target._slopes = split(result)
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where and len(args) == 3:
            (test, _), (x, dx), (y, dy) = map(split, args)
            slopes = {s: np.where(test, dx.get(s, 0.0), dy.get(s, 0.0)) for s in dx | dy}
            return Dual(np.where(test, x, y), slopes)
        if function is np.clip and len(args) == 3 and not kwargs:
            x, lower, upper = args
            x = x if lower is None else np.maximum(x, lower)
            return x if upper is None else np.minimum(x, upper)
        if function is np.polyval and not kwargs:
            total = 0.0
            for coefficient in args[0]:
                total = total * args[1] + coefficient
            return total
        return self.copy() if function is np.copy else _without_rule(function, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(np, name)(self._value)
        if name in ("max", "min", "sum", "mean", "std", "any", "all", "clip", "round"):
            return partial(getattr(np, name), self)
        raise AttributeError(name)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a plain array cannot hold derivatives")

    def __bool__(self) -> bool:
        return bool(self._value)

    def __len__(self) -> int:
        return len(self._value)

    def copy(self) -> "Dual":
        return Dual(self._value, self._slopes)


def split(number: Any) -> tuple[Any, dict[int, Any]]:
    """The value and the derivatives of a number of either kind."""
    return (number._value, number._slopes) if isinstance(number, Dual) else (number, {})


def _without_rule(function: Any, *args: Any, **kwargs: Any) -> Any:
    """The value alone, which is enough for the test that ends a loop."""
    if function is None or any(isinstance(arg, list | tuple) for arg in args):
        raise TypeError("this operation has no derivative")
    value = function(*(split(a)[0] for a in args), **{k: split(a)[0] for k, a in kwargs.items()})
    if function in _FLAT or np.asarray(value).dtype == bool:
        return value
    return Dual(value, {s: np.nan for arg in (*args, *kwargs.values()) for s in split(arg)[1]})
