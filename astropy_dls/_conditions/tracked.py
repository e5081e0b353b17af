"""Numbers that keep their unit as far as it can be known, where a Quantity would give up.

A logarithm of seconds is a plain number, and what follows can still be checked. A number that is
written in the function, or a column or parameter without a unit, may hold a conversion, so its
products have no known unit.
"""

from typing import Any

import numpy as np
from astropy import units as u
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._modeling.data import Unit, with_unit

_GIVE_NUMBERS = {np.log, np.log2, np.log10, np.log1p, np.exp, np.exp2, np.expm1}
_GIVE_NUMBERS |= {np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.arcsinh}
_KEEP_THE_UNIT = {np.add, np.subtract, np.maximum, np.minimum, np.hypot, np.clip, np.where}


class Tracked(NDArrayOperatorsMixin):
    """A value and its unit, which is None if it is not known."""

    def __init__(self, value: Any, unit: Unit) -> None:
        self.value, self._unit = value, unit

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        kwargs.pop("out", None)  # `a += b` binds the result to its name anyway
        return _apply(ufunc if method == "__call__" else getattr(ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _apply(function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.value, name)  # such as the mean of an exact column

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def __len__(self) -> int:
        return len(self.value)


def bare(number: Any) -> Any:
    if isinstance(number, list | tuple):
        return [bare(item) for item in number]
    return number.value if isinstance(number, Tracked) else number


def _apply(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    kwargs = {name: bare(value) for name, value in kwargs.items()}
    units = [arg._unit if isinstance(arg, Tracked) else None for arg in args]
    known = [unit for unit in units if unit is not None]
    if function is np.power and isinstance(args[1], Tracked):  # as exp(b log x)
        return Tracked(function(*bare(args)), u.one)
    if known and function in _KEEP_THE_UNIT:  # what is not known must match the rest
        first = int(function is np.where)
        units[first:] = [known[0] if unit is None else unit for unit in units[first:]]
    try:
        if known and (None not in units or function in (np.power, np.where)):
            result = function(*map(with_unit, bare(args), units), **kwargs)
            return Tracked(result.value, result.unit) if hasattr(result, "unit") else result
    except (u.UnitsError, TypeError, ValueError):
        pass
    result = function(*bare(args), **kwargs)
    if np.asarray(result).dtype.kind != "f":
        return result
    return Tracked(result, u.one if function in _GIVE_NUMBERS else None)
