"""The result of fitting continua."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SpectralCoord
from astropy.modeling.core import Model
from specutils import Spectrum

from .._adapter.bind import copy_model
from .._adapter.data import with_unit
from .._method.design import Array
from .._plot import draw
from .checks import near_zero
from .job import Job
from .layout import Parts, join, leading_shape, shaped
from .regions import on_axis
from .rows import Fits, Rows
from .smooth import describe


class ContinuumResult:
    """The continuum of one spectrum or of many, from `fit_continuum`.

    Call it on a spectral axis, in any spectral unit, to get the continuum's flux there.

    For many spectra, ``result[i]`` is the full result for one of them. To save memory,
    `normalized` and `subtracted` are then made from the input when first asked for, so do not
    change the input before that.
    """

    def __init__(self, spectra: Any, jobs: list[Job], fits: list[Fits]) -> None:
        self._spectra, self._jobs, self._fits = spectra, jobs, fits
        self._shape = leading_shape(spectra)
        if not self._shape:
            _ = self.normalized, self.subtracted, self.continuum

    def _join(self, make: Callable[[Rows, Fits], Parts]) -> Any:
        with np.errstate(all="ignore"):
            groups = [
                make(job.rows, fits) for job, fits in zip(self._jobs, self._fits, strict=True)
            ]
        return join(self._spectra, groups)

    def _each(self, entries: list[Any], dtype: Any = object) -> Any:
        if not self._shape:
            return entries[0]
        return np.fromiter(entries, dtype, len(entries)).reshape(self._shape)

    @cached_property
    def continuum(self) -> Any:
        """The continuum, with the standard error of the fit. The same kind as the input."""
        return self._join(
            lambda rows, fits: (fits.continuum << rows.unit, fits.error, _mask(rows, fits))
        )

    @cached_property
    def normalized(self) -> Any:
        """Flux over continuum. NaN and masked where the continuum is not clearly positive."""

        def make(rows: Rows, fits: Fits) -> Parts:
            zero = near_zero(fits.continuum, fits.error)
            ratio = rows.flux / fits.continuum
            ratio[zero] = np.nan
            sigma = _sigma(rows, fits, ratio)
            if sigma is not None:
                sigma /= fits.continuum
            return ratio << u.one, sigma, _mask(rows, fits, zero)

        return self._join(make)

    @cached_property
    def subtracted(self) -> Any:
        """Flux minus continuum."""
        return self._join(
            lambda rows, fits: (
                (rows.flux - fits.continuum) << rows.unit,
                _sigma(rows, fits, None),
                _mask(rows, fits),
            )
        )

    @cached_property
    def mask(self) -> Any:
        """Shaped like the flux: True where the fit did not use the pixel, for any reason."""
        parts = []
        for fits in self._fits:
            unused = np.ones(fits.continuum.shape[1], dtype=bool)
            parts.append(np.array([unused if info is None else info.mask for info in fits.infos]))
        return shaped(self._spectra, parts)

    @cached_property
    def model(self) -> Any:
        """The fitted model. For many spectra an array of them, with None where there is no fit."""
        return self._each(
            [
                _model(*pair)
                for fits in self._fits
                for pair in zip(fits.models, fits.values, strict=True)
            ]
        )

    @cached_property
    def fit_info(self) -> Any:
        """The fitter's ``fit_info``. For many spectra an array of them, without ``subsets``."""
        return self._each([info for fits in self._fits for info in fits.infos])

    @cached_property
    def converged(self) -> Any:
        """Whether the fit can be trusted: one flag for each spectrum."""
        infos = [info for fits in self._fits for info in fits.infos]
        return self._each([info is not None and info.converged for info in infos], bool)

    def __call__(self, spectral_axis: u.Quantity) -> Any:
        """The flux of the continuum at some wavelengths, frequencies or energies."""
        if not isinstance(spectral_axis, u.Quantity):
            raise u.UnitsError("give the spectral axis as a Quantity, such as [5000, 6000] * u.AA")
        own: Any = getattr(self._spectra, "spectral_axis", None)
        if getattr(own, "doppler_rest", None) is not None and not isinstance(
            spectral_axis, SpectralCoord
        ):
            rules = {"doppler_rest": own.doppler_rest, "doppler_convention": own.doppler_convention}
            spectral_axis = SpectralCoord(spectral_axis, **rules)
        parts = []
        for job, fits in zip(self._jobs, self._fits, strict=True):
            x = on_axis(spectral_axis, job.rows.axis.unit, "the argument") << job.rows.axis.unit
            curves = []
            for model, values in zip(fits.models, fits.values, strict=True):
                if model is None or values is None:
                    curves.append(np.full(x.shape, np.nan) << job.rows.unit)
                else:
                    model.parameters = values
                    curves.append(model(x))
            parts.append(np.stack(curves))
        return shaped(self._spectra, parts) if self._shape else parts[0][0]

    def __getitem__(self, index: Any) -> ContinuumResult:
        """The result for one of many spectra, counted as in `converged`."""
        numbers = np.arange(np.prod(self._shape, dtype=int)).reshape(self._shape)[index]
        if np.ndim(numbers):
            raise IndexError(f"give one whole number for each of the axes {self._shape}")
        starts = np.cumsum([0] + [len(job.rows) for job in self._jobs])
        group = int(starts.searchsorted(numbers, "right")) - 1
        job, fits, row = self._jobs[group], self._fits[group], int(numbers - starts[group])
        if fits.infos[row] is None:
            raise ValueError(f"spectrum {index} could not be fitted: {fits.doubts[row][0]}")
        job = replace(
            job, rows=job.rows[row : row + 1], model=fits.models[row], alone=True, shared=False
        )
        spectrum = Spectrum(job.rows.flux[0] << job.rows.unit, job.rows.axis)
        return ContinuumResult(spectrum, [job], [job.run()])

    def plot(self) -> Any:
        """Draw the data with the fit, the normalised spectrum, and density against width.

        Returns
        -------
        `matplotlib.figure.Figure`
        """
        if self._shape:
            raise ValueError("this is the result for many spectra; plot one with result[0].plot()")
        rows = self._jobs[0].rows
        flux, continuum = (with_unit(a[0], rows.unit) for a in (rows.flux, self._fits[0].continuum))
        return draw(rows.axis, flux, continuum, self.fit_info, self.normalized.flux.value)

    def __repr__(self) -> str:
        if self._shape:
            models = dict.fromkeys(
                describe(m) for f in self._fits for m in dict.fromkeys(f.models) if m is not None
            )
            count = f"{self.converged.sum()} of {self.converged.size} spectra converged"
            return f"<ContinuumResult: {count}; {', '.join(models) or 'no model'}>"
        info = self.fit_info
        used = f"{np.sum(~info.mask)} of {info.mask.size} pixels used"
        return f"<ContinuumResult: {describe(self.model)}; {used}; {info.message}>"


def _model(shared: Model | None, values: Array | None) -> Model | None:
    if shared is None or values is None:
        return None
    model = copy_model(shared)
    model.parameters = values
    return model


def _mask(rows: Rows, fits: Fits, more: Array | None = None) -> Array | None:
    mask = np.isnan(fits.continuum)
    for extra in (rows.mask, more):
        if extra is not None:
            mask |= extra != 0
    return mask | ~np.isfinite(rows.flux) if rows.mask is not None or mask.any() else None


def _sigma(rows: Rows, fits: Fits, ratio: Array | None) -> Array | None:
    """The error of the flux together with that of the continuum, row by row to save memory."""
    if rows.uncertainty is None:
        return None
    sigma = np.empty_like(fits.error)
    for row, error in enumerate(fits.error):
        np.hypot(
            np.asarray(rows.sigma(row)),
            error * (1 if ratio is None else ratio[row]),
            out=sigma[row],
        )
    return sigma
