"""The continua of spectra that share an axis, as plain arrays. This is what a worker runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from .._adapter.bind import bind, copy_model
from .._adapter.data import Axes, Data, read_data
from .._adapter.engines import AstropyEngine
from .._adapter.flat_ends import FlatEndedSpline1D
from .._adapter.form import Form
from .._adapter.knots import set_knots
from .._fit.call import _RobustFitter
from .._fit.free_spline import NAMED, explain, is_free, smooth_info
from .._fit.steps import check_count, fit_data
from .._method.problems.design import Array
from .._method.published.choice import Settings
from .._smooth.fit import Smooth, fit_smooth
from .._smooth.points import Controls
from .checks import bare_ends, misfit
from .curves import FreeCurve, GivenCurve
from .noise import estimated_weights, padding
from .rows import Fits, Rows

_SAMPLED = 8  # spectra from which the knots for many are placed


@dataclass(frozen=True)
class Job:
    rows: Rows
    allowed: Array  # the pixels that the windows let through
    fitter: _RobustFitter
    model: Model | None
    controls: Controls
    alone: bool  # it is the only spectrum: errors are raised, and all of fit_info is kept
    shared: bool = False  # other spectra, in this job or its siblings, get the same model

    @property
    def free(self) -> bool:
        return self.model is None or is_free(self.model)

    @cached_property
    def _grid(self) -> Data:
        return read_data((self.rows.axis,), np.zeros(len(self.rows.axis)))

    @cached_property
    def _wanted(self) -> Array:
        return self._grid.axes.inputs[0][self.allowed[self._grid.index]]

    def data(self, row: int, weighted: bool) -> tuple[Data, Array]:
        """A spectrum's usable points, and their places on the sorted axis.

        If ``weighted``, noise that is not given is estimated.
        """
        grid, rows = self._grid, self.rows
        flux, sigma = rows.flux[row], rows.sigma(row)
        usable = self.allowed & np.isfinite(flux)
        if rows.mask is not None:
            usable &= rows.mask[row] == 0
        if sigma is not None:
            usable &= (sigma > 0) & (sigma < np.inf)
        places = np.flatnonzero(usable[grid.index])
        places = places[~padding(flux[grid.index[places]])]
        index = grid.index[places]
        values = flux[index].astype(float, copy=False)
        weights = None if sigma is None else 1 / sigma[index]
        if sigma is None and weighted:
            weights = estimated_weights(values)
        axes = Axes((grid.axes.inputs[0][places],), grid.axes.units, grid.axes.extents)
        return Data(axes, values, rows.unit, weights, index, flux.shape), places

    def settled(self) -> Job:
        """The job with its model complete, so that any part of the rows gets the same one."""
        if self.free:
            return self
        samples: list[Data] = []
        for row in np.random.default_rng(0).permutation(len(self.rows)):
            data = self.data(row, False)[0]
            if self.alone:
                check_count(data, 1)
            if self.alone or (len(data.values) > 3 and data.values.any()):
                samples.append(data)
            if len(samples) == _SAMPLED:
                break
        model = copy_model(self.model)
        if samples:
            set_knots(model, max(samples, key=lambda data: len(data.values)))
        return replace(self, model=model)

    def run(self) -> Fits:
        fits = Fits.blank(self.rows, float)
        for row in range(len(self.rows)):
            data, places = self.data(row, not self.free)
            try:
                if not (self.alone or data.values.any()):
                    raise ValueError("it has no usable flux")
                if self.free:
                    self._fit_free(fits, row, data)
                else:
                    self._fit_model(fits, row, self._form, data, places)
            except (ArithmeticError, ValueError) as error:
                if self.alone or isinstance(error, u.UnitsError):
                    raise
                fits.doubts[row].append(str(error))
        return fits

    @cached_property
    def _form(self) -> Form:
        return self._bound(copy_model(self.model))

    def _bound(self, model: Model) -> Form:
        with np.errstate(all="ignore"):
            return bind(model, self._grid.axes, self.rows.unit, u.spectral())

    def smooth(self, data: Data) -> Smooth:
        check_count(data, 1)
        scale, anchors = (
            a if a is None else a[data.index] for a in (self.controls.scale, self.controls.anchors)
        )
        controls = self.controls._replace(scale=scale, anchors=anchors)
        return fit_smooth(
            data.sample, data.axes.extents[0], controls, getattr(self.model, "degree", 3)
        )

    def _fit_free(self, fits: Fits, row: int, data: Data) -> None:
        smooth = self.smooth(data)
        if self.fitter._smoothing():
            self.record(fits, row, data, smooth)
            return
        (x,), degree = data.axes.inputs, smooth.spline.degree
        knots = np.clip(smooth.knots(x), x[0], x[-1])
        kind = Spline1D if (x[0], x[-1]) == data.axes.extents[0] else FlatEndedSpline1D
        self._fit_model(
            fits, row, self._bound(kind(knots=knots, degree=degree)), *self.data(row, True)
        )

    def record(self, fits: Fits, row: int, data: Data, smooth: Smooth) -> None:
        """Enter a default continuum."""
        axis, continuum = self.rows.axis, fits.continuum[row]
        continuum[:], fits.error[row] = smooth.spline.with_error(axis.value)
        doubts = bare_ends(data, self._wanted) + [
            explain(d, axis.unit, True) for d in smooth.doubts[:NAMED]
        ]
        info = smooth_info(
            smooth, continuum[data.index], data, self.fitter._smoothing() or Settings(), doubts
        )
        scale = np.ptp(data.axes.inputs[0]) * min(2 / smooth.freedom, 1)
        if self.controls.scale is not None:
            scale = np.median(self.controls.scale)
        fits.curves[row] = FreeCurve(
            smooth.spline, axis.unit, self.rows.unit, scale, smooth.breaks, smooth.doubts
        )
        fits.infos[row], fits.doubts[row] = info if self.alone else info._slim(), doubts

    def _fit_model(self, fits: Fits, row: int, form: Form, data: Data, places: Array) -> None:
        engine, index = AstropyEngine(self.fitter.engine, {}, direct=True), self._grid.index
        outcome = fit_data(
            self.fitter._solver(), form, data, engine, None if len(places) == len(index) else places
        )
        solution, info, given = outcome.solution, outcome.info, self.rows.uncertainty is not None
        root = solution.jacobian.whitening * solution.error_scale
        continuum, error = fits.continuum[row], fits.error[row]
        with np.errstate(all="ignore"):
            continuum[index] = form.curve(solution.params)
            error[index] = np.sqrt(np.maximum(form.slopes(solution.params).variance(root), 0))
            doubts = bare_ends(data, self._wanted) + misfit(continuum, data, solution, given)
        notes = [] if info.message == "converged" else [info.message]
        if not given and data.weights is not None:
            notes.append("the noise varies along the spectrum, and was estimated from the flux")
        if doubts or notes:
            info = replace(info, message="; ".join(doubts + notes))
        fits.curves[row] = GivenCurve(form.root.model, outcome.values)
        fits.infos[row], fits.doubts[row] = (
            info if self.alone else info._slim(),
            outcome.doubts + doubts,
        )
