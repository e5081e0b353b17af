"""The continua of spectra that share an axis, as plain arrays. This is what a worker runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model

from .._adapter.bind import bind, copy_model
from .._adapter.data import Axes, Data, read_data
from .._adapter.engines import AstropyEngine
from .._adapter.form import Form
from .._adapter.knots import set_knots
from .._fitter import Outcome, _RobustFitter, check_count
from .._method.design import Array
from .smooth import estimated_weights, pixel_noise, smooth_model

_SAMPLED = 8  # spectra from which the model for many is chosen
_ZERO = 3  # a continuum within this many of its standard errors of zero is no divisor
_BARE_END = 0.15  # of the pixels: an end with no data for longer than this is worth a warning
# There is no smooth continuum if the close points scatter about it by more than this many times
# the noise and by more than this share of its level.
_ROUGH, _ROUGH_SHARE = 3, 0.03


@dataclass(frozen=True)
class Rows:
    """Spectra on one axis, a row each."""

    axis: u.Quantity
    flux: Array
    unit: u.UnitBase
    mask: Array | None
    uncertainty: Array | None
    to_sigma: tuple[float, float]  # the power and the factor that turn the uncertainty into sigma

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, rows: slice) -> Rows:
        parts = {"flux": self.flux, "mask": self.mask, "uncertainty": self.uncertainty}
        taken: dict[str, Any] = {name: a[rows] for name, a in parts.items() if a is not None}
        return replace(self, **taken)

    def sigma(self, rows: Any) -> Array | None:
        if self.uncertainty is None:
            return None
        with np.errstate(all="ignore"):
            return self.uncertainty[rows].astype(float) ** self.to_sigma[0] * self.to_sigma[1]


class Fits(NamedTuple):
    """The results for some rows. A row that could not be fitted has NaN and no info."""

    model: Model | None  # in the units of the data, but with arbitrary values
    values: list[Array | None]
    infos: list[Any]
    doubts: list[list[str]]
    continuum: Array
    error: Array

    @classmethod
    def blank(cls, rows: Rows, dtype: Any) -> Fits:
        n, curves = len(rows), (np.full(rows.flux.shape, np.nan, dtype) for _ in range(2))
        return cls(None, [None] * n, [None] * n, [[] for _ in range(n)], *curves)


def near_zero(continuum: Array, error: Array) -> Array:
    """Where a continuum cannot be divided by."""
    rounding = 1e-13 * np.abs(continuum).max(axis=-1, keepdims=True)
    return continuum <= np.fmax(_ZERO * error, rounding)


@dataclass(frozen=True)
class Job:
    rows: Rows
    allowed: Array  # the pixels that the windows let through
    fitter: _RobustFitter
    model: Model | None
    side: int
    alone: bool  # it is the only spectrum: errors are raised, and all of fit_info is kept

    @cached_property
    def _grid(self) -> Data:
        return read_data((self.rows.axis,), np.zeros(len(self.rows.axis)))

    @cached_property
    def _wanted(self) -> Array:
        return self._grid.axes.inputs[0][self.allowed[self._grid.index]]

    def _data(self, row: int) -> tuple[Data, Array]:
        """A spectrum's usable points, and their places on the sorted axis."""
        grid, rows = self._grid, self.rows
        flux, sigma = rows.flux[row], rows.sigma(row)
        usable = self.allowed & np.isfinite(flux)
        if rows.mask is not None:
            usable &= rows.mask[row] == 0
        if sigma is not None:
            usable &= (sigma > 0) & (sigma < np.inf)
        places = np.flatnonzero(usable[grid.index])
        index = grid.index[places]
        values = flux[index].astype(float, copy=False)
        weights = estimated_weights(values) if sigma is None else 1 / sigma[index]
        axes = Axes((grid.axes.inputs[0][places],), grid.axes.units, grid.axes.extents)
        return Data(axes, values, rows.unit, weights, index, flux.shape), places

    def settled(self) -> Job:
        """The job with its model complete, so that any part of the rows gets the same one."""
        samples: list[Data] = []
        for row in np.random.default_rng(0).permutation(len(self.rows)):
            data = self._data(row)[0]
            if self.alone:
                check_count(data, 1)
            if self.alone or (len(data.values) > 3 and data.values.any()):
                samples.append(data)
            if len(samples) == _SAMPLED:
                break
        if not samples:
            return self
        if self.model is None:
            model = smooth_model(samples, self.side, self.rows.uncertainty is not None)
            return replace(self, model=model)
        model = copy_model(self.model)
        set_knots(model, max(samples, key=lambda data: len(data.values)))
        return replace(self, model=model)

    def run(self) -> Fits:
        fits = Fits.blank(self.rows, float)
        if self.model is None or not self.model.param_names:
            return fits._replace(doubts=[["it has no usable flux"] for _ in fits.doubts])
        model = copy_model(self.model)
        with np.errstate(all="ignore"):
            form = bind(model, self._grid.axes, self.rows.unit, u.spectral())
        engine = AstropyEngine(self.fitter.engine, {}, direct=True)
        for row in range(len(self.rows)):
            data, places = self._data(row)
            try:
                if not (self.alone or data.values.any()):
                    raise ValueError("it has no usable flux")
                whole = len(places) == len(self._grid.index)
                outcome = self.fitter._fit(form, data, engine, None if whole else places)
            except (ArithmeticError, ValueError) as error:
                if self.alone or isinstance(error, u.UnitsError):
                    raise
                fits.doubts[row].append(str(error))
            else:
                with np.errstate(all="ignore"):
                    self._record(fits, row, form, data, outcome)
        return fits._replace(model=model)

    def _record(self, fits: Fits, row: int, form: Form, data: Data, outcome: Outcome) -> None:
        solution, info, index = outcome.solution, outcome.info, self._grid.index
        root = solution.jacobian.whitening * solution.error_scale
        continuum, error = fits.continuum[row], fits.error[row]
        continuum[index] = form.curve(solution.params)
        error[index] = np.sqrt(np.maximum(form.slopes(solution.params).variance(root), 0))

        doubts = []
        if count := np.count_nonzero(near_zero(continuum, error)):
            doubts.append(
                f"the continuum is zero or negative, within its error, at {count} of {len(error)} "
                "pixels; they are masked in the normalised spectrum"
            )
        x, wanted = data.axes.inputs[0], self._wanted
        for beyond in wanted[: wanted.searchsorted(x[0])], wanted[wanted.searchsorted(x[-1]) + 1 :]:
            if len(beyond) > _BARE_END * len(wanted):
                doubts.append(
                    f"every pixel from {beyond[0]:.6g} to {beyond[-1]:.6g} {self.rows.axis.unit} "
                    "is masked or unusable, so the continuum there is a guess; check the mask"
                )
        level = np.abs(continuum[data.index] * (1 if data.weights is None else data.weights)).mean()
        if solution.sigma > _ROUGH_SHARE * level:
            noise = max(pixel_noise(solution.residuals)[0], self.rows.uncertainty is not None)
            if solution.sigma > _ROUGH * noise > 0:
                doubts.append(
                    "no smooth continuum was found: the close points are "
                    f"{solution.sigma / level:.0%} off it, far more than the noise; fit a part of "
                    "the range, or give a model"
                )
        notes = [] if info.message == "converged" else [info.message]
        if self.rows.uncertainty is None and data.weights is not None:
            notes.append("the noise varies along the spectrum, and was estimated from the flux")
        if doubts or notes:
            info = replace(info, message="; ".join(doubts + notes))
        fits.values[row], fits.infos[row] = outcome.values, info if self.alone else info._slim()
        fits.doubts[row] = outcome.doubts + doubts
