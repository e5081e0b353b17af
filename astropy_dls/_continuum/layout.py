"""specutils' containers, taken apart into rows and put together again."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum, SpectrumCollection, SpectrumList

from .._method.design import Array
from .rows import Rows

_TO_SIGMA = {"std": 1.0, "var": 0.5, "ivar": -0.5}  # the power of each kind of uncertainty


def split(spectra: Any) -> list[Rows]:
    """The spectra, in order, in groups that share an axis."""
    if (
        isinstance(spectra, list | tuple)
        and spectra
        and all(isinstance(s, Spectrum) for s in spectra)
    ):
        return [_rows(spectrum, spectrum.spectral_axis) for spectrum in spectra]
    if isinstance(spectra, Spectrum):
        return [_rows(spectra, spectra.spectral_axis)]
    if isinstance(spectra, SpectrumCollection) and spectra.spectral_axis is not None:
        axes = u.Quantity(spectra.spectral_axis).reshape(-1, spectra.flux.shape[-1])
        rows = _rows(spectra, axes[0])
        if all(np.array_equal(axis, axes.value[0]) for axis in axes.value):
            return [rows]
        return [Rows(**vars(rows[i : i + 1]) | {"axis": axis}) for i, axis in enumerate(axes)]
    raise TypeError(
        "spectrum must be a Spectrum, a SpectrumCollection with a spectral axis, or a SpectrumList "
        f"that is not empty, not {type(spectra).__name__}; for arrays, pass "
        "specutils.Spectrum(spectral_axis=x * u.AA, flux=y * u.Jy), or use DLSFitter"
    )


def _position(spectra: Any) -> int:
    return spectra.spectral_axis_index if isinstance(spectra, Spectrum) else -1


def _rows(spectra: Any, axis: u.Quantity) -> Rows:
    def flat(array: Any) -> Array:
        array = np.broadcast_to(array, flux.shape)
        return np.moveaxis(array, _position(spectra), -1).reshape(-1, len(axis))

    flux, uncertainty, to_sigma = spectra.flux, spectra.uncertainty, (1.0, 1.0)
    if flux.size == 0:
        raise ValueError("the spectrum is empty")
    if isinstance(flux.unit, u.FunctionUnitBase):
        raise u.UnitsError(f"the flux is in '{flux.unit}'; convert it with flux.physical first")
    mask = spectra.mask
    if hasattr(flux, "unmasked"):
        flux, mask = flux.unmasked, flux.mask | (False if mask is None else mask != 0)
    if uncertainty is not None:
        power = _TO_SIGMA.get(uncertainty.uncertainty_type)
        if power is None:
            raise TypeError(
                "the kind of the spectrum's uncertainty is unknown; make it a StdDevUncertainty, "
                "VarianceUncertainty or InverseVariance"
            )
        to_sigma = (
            power,
            1.0 if uncertainty.unit is None else (uncertainty.unit**power).to(flux.unit),
        )
        uncertainty = flat(uncertainty.array)
    mask = None if mask is None else flat(mask)
    return Rows(u.Quantity(axis), flat(flux.value), flux.unit, mask, uncertainty, to_sigma)


def leading_shape(spectra: Any) -> tuple[int, ...]:
    """The shape of an array with an entry for each spectrum."""
    if isinstance(spectra, list | tuple):
        return (sum(spectrum.flux.size // len(spectrum.spectral_axis) for spectrum in spectra),)
    return tuple(int(n) for n in np.delete(spectra.flux.shape, _position(spectra)))


def shaped(spectra: Any, parts: Sequence[Array]) -> Any:
    """An array for each group of rows, laid out like the flux: a list for a list of spectra."""
    if isinstance(spectra, list | tuple):
        return [shaped(spectrum, [part]) for spectrum, part in zip(spectra, parts, strict=True)]
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return np.moveaxis(whole.reshape(*leading_shape(spectra), -1), -1, _position(spectra))


Parts = tuple[u.Quantity, Array | None, Array | None]  # flux, sigma and mask of a group of rows


def join(spectra: Any, groups: Sequence[Parts]) -> Any:
    """Spectra like the given ones, with other fluxes."""
    if isinstance(spectra, list | tuple):
        return SpectrumList(join(one, [parts]) for one, parts in zip(spectra, groups, strict=True))
    flux, sigma, mask = (
        None if parts[0] is None else shaped(spectra, parts) for parts in zip(*groups, strict=True)
    )
    common = {
        "flux": flux,
        "spectral_axis": spectra.spectral_axis,
        "wcs": spectra.wcs,
        "uncertainty": None if sigma is None else StdDevUncertainty(sigma, copy=False),
        "mask": mask,
        "meta": deepcopy(spectra.meta),
    }
    if isinstance(spectra, SpectrumCollection):
        return SpectrumCollection(**common)
    if mask is None:
        del common["mask"]  # specutils then masks any NaN
    return Spectrum(**common, spectral_axis_index=spectra.spectral_axis_index)
