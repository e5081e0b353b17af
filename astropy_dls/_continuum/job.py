"""The continua of spectra that share an axis, as plain arrays. This is what a worker runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model

from .._adapter.bind import bind, copy_model
from .._adapter.data import Axes, Data, read_data
from .._adapter.engines import AstropyEngine
from .._adapter.form import Form
from .._adapter.knots import set_knots
from .._driver import Outcome, check_count, fit_data
from .._fitter import _RobustFitter
from .._method.design import Array
from .checks import continuum_doubts, unsuited
from .noise import estimated_weights, padding
from .rows import Fits, Rows
from .smooth import smooth_model

_SAMPLED = 8  # spectra from which the model for many is chosen


@dataclass(frozen=True)
class Job:
    rows: Rows
    allowed: Array  # the pixels that the windows let through
    fitter: _RobustFitter
    model: Model | None
    side: int
    alone: bool  # it is the only spectrum: errors are raised, and all of fit_info is kept
    shared: bool = False  # other spectra, in this job or its siblings, get the same model
    chosen: bool = False  # the model was chosen from the data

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
        places = places[~padding(flux[grid.index[places]])]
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
            model = smooth_model(samples, self.side, self.rows.uncertainty is not None, self.shared)
            return replace(self, model=model, chosen=True)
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
        solve = self.fitter._solver()
        for row in range(len(self.rows)):
            data, places = self._data(row)
            try:
                if not (self.alone or data.values.any()):
                    raise ValueError("it has no usable flux")
                whole = len(places) == len(self._grid.index)
                outcome = fit_data(solve, form, data, engine, None if whole else places)
            except (ArithmeticError, ValueError) as error:
                if self.alone or isinstance(error, u.UnitsError):
                    raise
                fits.doubts[row].append(str(error))
                continue
            if self.chosen and self.shared and (outcome.doubts or unsuited(outcome.solution)):
                own = replace(self, rows=self.rows[row : row + 1], model=None, shared=False)
                fits.put(slice(row, row + 1), own.settled().run())
                continue
            with np.errstate(all="ignore"):
                self._record(fits, row, form, data, outcome)
        return fits

    def _record(self, fits: Fits, row: int, form: Form, data: Data, outcome: Outcome) -> None:
        solution, info, index = outcome.solution, outcome.info, self._grid.index
        root = solution.jacobian.whitening * solution.error_scale
        continuum, error = fits.continuum[row], fits.error[row]
        continuum[index] = form.curve(solution.params)
        error[index] = np.sqrt(np.maximum(form.slopes(solution.params).variance(root), 0))

        given = self.rows.uncertainty is not None
        doubts = continuum_doubts(continuum, error, data, solution, self._wanted, given)
        notes = [] if info.message == "converged" else [info.message]
        if not given and data.weights is not None:
            notes.append("the noise varies along the spectrum, and was estimated from the flux")
        if doubts or notes:
            info = replace(info, message="; ".join(doubts + notes))
        fits.values[row], fits.infos[row] = outcome.values, info if self.alone else info._slim()
        fits.models[row], fits.doubts[row] = form.root.model, outcome.doubts + doubts
