"""The centre, width, flux and equivalent width of each line of a fitted model.

A line may stand anywhere in a compound model. Its effect is found by evaluating the whole model at
the line's centre, with the line at each of its heights and the other lines at zero.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling import models
from astropy.modeling.core import Model
from astropy.table import QTable
from scipy.special import poch

from .._core.problems import Array
from .._fitters.info import FitInfo
from .._modeling.bind import copy_model
from .._modeling.compat import private
from .._modeling.data import Unit, with_unit
from .._modeling.tree import Inputs, Node, branch
from .._modeling.units.attach import attach_units
from .compare import in_spikes
from .propagate import Fitted


def _voigt(x_0: float, height: float, lorentz: float, gauss: float) -> tuple[float, float, float]:
    """Its width is by Olivero & Longbothum (1977), to 0.02%."""
    width = 0.5346 * abs(lorentz) + np.sqrt(0.2166 * lorentz**2 + gauss**2)
    return x_0, width, np.pi / 2 * height * lorentz


def _moffat(height: float, x_0: float, gamma: float, alpha: float) -> tuple[float, float, float]:
    area = np.sqrt(np.pi) / poch(alpha - 0.5, 0.5) if alpha > 0.5 else np.inf
    return x_0, 2 * abs(gamma) * np.sqrt(2 ** (1 / alpha) - 1), height * abs(gamma) * area


# From a profile's parameters: its centre, FWHM and area.
_PROFILES: dict[type, Callable[..., tuple[float, float, float]]] = {
    models.Gaussian1D: lambda a, x, s: (x, (8 * np.log(2)) ** 0.5 * s, (2 * np.pi) ** 0.5 * a * s),
    models.Lorentz1D: lambda a, x, width: (x, abs(width), np.pi / 2 * a * abs(width)),
    models.Drude1D: lambda a, x, width: (x, abs(width), np.pi / 2 * a * abs(width)),
    models.Voigt1D: _voigt,
    models.Moffat1D: _moffat,
}
_COLUMNS = "center", "fwhm", "flux", "equivalent_width"
_ANGLES = (np.arange(96) + 0.5) * np.pi / 96 - np.pi / 2  # a profile is summed at their tangents
_BODY = 0.9  # of the FWHM, either side of the centre: a Gaussian has fallen to a tenth there


def measure_lines(fitted: Model, fit_info: Any) -> QTable:
    """The lines of a fitted model, with errors that respect its ties and correlations.

    Parameters
    ----------
    fitted : `~astropy.modeling.Model`
        As a fitter of this package returned it, or as
        `~astropy.modeling.fitting.parallel_fit_dask` did with ``fit_info=True``. Its lines are its
        ``Gaussian1D``, ``Lorentz1D``, ``Voigt1D``, ``Moffat1D`` and ``Drude1D`` components. They
        may be added to a continuum, multiplied into one, or behind a shift or a redshift.
    fit_info
        The fitter's ``fit_info`` after that fit.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each line, in the model's order: ``name``; ``center``, ``fwhm``, ``flux`` and
        ``equivalent_width``, each with its ``_error``; and ``misfit``, the reduced chi-squared over
        the line's body. All are as observed, in the units of the data. A flux is positive in
        emission, and is integrated over frequency if the data are per unit frequency, or over
        wavelength if per unit wavelength. An equivalent width is positive in absorption, and NaN
        with no continuum. Of many fits the entries are maps, with NaN where a fit failed.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.modeling.models import Const1D, Gaussian1D
    >>> from astropy_dls import DLSFitter, measure_lines
    >>> x, model = np.arange(100), Gaussian1D(4, 50, 5) + Const1D(2)
    >>> fitter = DLSFitter(refine=True)
    >>> fitted = fitter(model, x, np.random.default_rng(0).normal(model(x), 0.01))
    >>> print(f"{measure_lines(fitted, fitter.fit_info)['equivalent_width'][0]:.0f}")
    -25
    """
    errors = Fitted(fitted, fit_info)
    fits = list(errors.fits())
    lines = _Lines(errors.model, fits[0].info if fits else None)
    found: Any = np.full((2, len(_COLUMNS), len(lines.leaves), *errors.shape), np.nan)
    misfits = found[0, 0].copy()
    for fit in fits:
        found[:, :, :, *fit.place] = errors.with_error(lines.measured, fit)
        shapes = found[0, :2, :, *fit.place].T
        misfits[:, *fit.place] = [_misfit(fit.info, centre, width) for centre, width in shapes]
    table = QTable({"name": lines.names})
    for name, value, error, unit in zip(_COLUMNS, *found, lines.units, strict=True):
        table[name], table[f"{name}_error"] = with_unit(value, unit), with_unit(error, unit)
    table["misfit"] = misfits
    return table


class _Lines:
    """A model whose lines can each be given any height, and tell what input reaches them."""

    def __init__(self, model: Model, info: Any) -> None:
        every = private.leaves(model)
        own = [(i, every[i]) for i, leaf in enumerate(every) if isinstance(leaf, tuple(_PROFILES))]
        if not own or model.n_inputs != 1:
            kinds = ", ".join(kind.__name__ for kind in _PROFILES)
            raise ValueError(f"the model has no line to measure; those are {kinds}")
        self.names = [leaf.name or f"{type(leaf).__name__}_{i}" for i, leaf in own]
        axis = info._axis if isinstance(info, FitInfo) else None
        self._x_unit = getattr(axis, "unit", None) or _input_unit(model)
        centre = _profile(own[0][1])(*own[0][1].parameters)[0]
        self._start = centre if axis is None else float(np.nanmedian(np.asarray(axis)))
        probe = np.array([self._start])
        with np.errstate(all="ignore"):
            unit = getattr(model(with_unit(probe, self._x_unit)), "unit", None)
            root = attach_units(copy_model(model), (probe,), (self._x_unit,), unit)
        self.leaves: list[tuple[Node, slice]] = []
        self._heights: dict[int, Array] = {}
        self._inputs: dict[int, Array] = {}
        self._root = self._opened(root, 0)
        if len(self.leaves) < len(own):
            raise ValueError(
                "a line is inside a convolution or another model that cannot be taken apart; "
                "measure it with propagate"
            )
        if isinstance(unit, u.FunctionUnitBase):
            raise u.UnitsError(f"the data are in '{unit}'; fit their .physical values")
        self._per = _density_axis(unit, self._x_unit)
        flux_unit = (unit or u.one) * (self._per or u.one) if unit or self._per else None
        self.units = self._x_unit, self._x_unit, flux_unit, self._x_unit

    def _opened(self, node: Node, start: int) -> Node:
        if node.children:
            left = self._opened(node.children[0], start)
            right = self._opened(node.children[1], start + left.size)
            return replace(node, function=branch(node.model, left, right).function)
        if not isinstance(node.model, tuple(_PROFILES)):
            return node
        number = len(self.leaves)
        self.leaves.append((node, slice(start, start + node.size)))

        def height(inputs: Inputs, _: Array) -> Array:
            self._inputs[number] = inputs[0]
            return self._heights.get(number, np.zeros(1))

        return replace(node, function=height)

    def _observed(self, number: int, own: Array, values: Array) -> Array:
        """The x at which a line's own input has these values, by Newton's method."""
        x = np.full(len(own), self._start or 1.0)
        for _ in range(30):
            step = 1e-4 * np.abs(x).max() or 1e-4
            self._root((np.r_[x, x + step],), values)
            at, beyond = np.split(self._inputs[number], 2)
            x = x + (change := (own - at) * step / (beyond - at))
            if np.array_equal(at, own) or not np.abs(change).max() > 1e-9 * np.ptp(x):
                break
        return x

    def measured(self, values: Array) -> Array:
        """A row for each of the columns."""
        return np.transpose([self._one(number, values) for number in range(len(self.leaves))])

    def _one(self, number: int, values: Array) -> tuple[float, ...]:
        node, where = self.leaves[number]
        centre, width, area = _profile(node.model)(*values[where])
        self._heights = {}
        low, x, high = self._observed(number, centre + width * np.array([-0.5, 0, 0.5]), values)
        profile = node.function((centre + width / 2 * np.tan(_ANGLES),), values[where])
        self._heights = {number: np.r_[0, profile]}
        continuum, *raised = self._root((np.array([x]),), values)
        weights = np.cos(_ANGLES) ** -2
        # The gain is the same at all heights, unless the line is an optical depth or the like.
        gain = (raised - continuum) @ weights / (profile @ weights) if profile.any() else 0.0
        total = gain * area * abs(high - low) / width
        flux = total
        if self._per != self._x_unit:
            assert self._x_unit is not None
            ends = self._x_unit.to(self._per, x * np.array([1 - 1e-4, 1 + 1e-4]), u.spectral())
            flux = total * np.ptp(ends) / abs(2e-4 * x)
        return x, abs(high - low), flux, -total / continuum if continuum else np.nan


def _profile(leaf: Model) -> Callable[..., tuple[float, float, float]]:
    return next(function for kind, function in _PROFILES.items() if isinstance(leaf, kind))


def _input_unit(model: Model) -> Unit:
    known = (part.input_units or {} for part in (model, *private.leaves(model)))
    return next((unit for units in known for unit in units.values()), None)


def _density_axis(unit: Unit, x_unit: Unit) -> Unit:
    """The unit of the axis over which a flux density integrates to a flux."""
    if unit is None or x_unit is None or not x_unit.is_equivalent(u.m, u.spectral()):
        return x_unit
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base.is_equivalent(u.Jy) and power == 1:
            return x_unit if x_unit.is_equivalent(u.Hz) else u.Hz
        if power in (-1, -3) and base.is_equivalent((u.m, u.Hz, u.eV)):
            return base
    return x_unit


@np.errstate(all="ignore")
def _misfit(info: Any, centre: float, width: float) -> float:
    if not isinstance(info, FitInfo) or info._axis is None:
        return np.nan
    z = np.abs(info.fvec) / (info._spread if info._counts else np.asarray(info._noise))
    body = (np.abs(np.asarray(info._axis) - centre) <= _BODY * width) & (~info.mask | info.outliers)
    spikes = body & info.mask & in_spikes(z)
    if spikes.sum() <= max(2, body.sum() / 4):  # more are the profile's own failure
        body &= ~spikes
    # The line's height, centre and width were fitted to these points.
    return float(np.sum(z[body] ** 2) / max(body.sum() - 3, body.sum() / 2))
