"""specutils' containers, taken apart into rows and put together again."""

import pickle
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum, SpectrumCollection, SpectrumList

from .._core.problems import Array
from .rows import Rows

_TO_SIGMA = {"std": 1.0, "var": 0.5, "ivar": -0.5}  # the power of each kind of uncertainty


def split(spectra: Any) -> list[Rows]:
    """The spectra, in order, in groups that share an axis."""
    several = isinstance(spectra, list | tuple) and len(spectra)
    if several and all(isinstance(one, Spectrum) for one in spectra):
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
        "specutils.Spectrum(spectral_axis=x * u.AA, flux=y * u.Jy), or use DLSFitter; for a file, "
        "pass read_spectrum(path)"
    )


def own_axes(spectra: Any, groups: Sequence[Rows]) -> list[u.Quantity]:
    """Each group's axis as given: a SpectralAxis converts to velocities, unlike that of rows."""
    if isinstance(spectra, list | tuple):
        return [member.spectral_axis for member in spectra]
    return [spectra.spectral_axis if isinstance(spectra, Spectrum) else g.axis for g in groups]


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
        factor = 1.0 if uncertainty.unit is None else (uncertainty.unit**power).to(flux.unit)
        to_sigma = power, factor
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


def join(spectra: Any, groups: Sequence[Parts], same_kind: bool = False) -> Any:
    """Spectra like the given ones, with other fluxes, and perhaps their kind of uncertainty."""
    if isinstance(spectra, list | tuple):
        pairs = zip(spectra, groups, strict=True)
        return SpectrumList(join(one, [parts], same_kind) for one, parts in pairs)
    flux, sigma, mask = (
        None if parts[0] is None else shaped(spectra, parts) for parts in zip(*groups, strict=True)
    )
    uncertainty = None if sigma is None else StdDevUncertainty(sigma, copy=False)
    if same_kind and (kind := getattr(spectra.uncertainty, "uncertainty_type", "std")) != "std":
        with np.errstate(all="ignore"):
            uncertainty = type(spectra.uncertainty)(
                np.asarray(sigma, float) ** (1 / _TO_SIGMA[kind])
            )
    parts = _parts(spectra) | {"flux": flux, "uncertainty": uncertainty, "mask": mask}
    return _build(parts | {"meta": deepcopy(spectra.meta)})


def single(spectra: Any, number: int, rows: Rows) -> Spectrum:
    """One of many spectra, whose flux is in ``rows``, with its axis and meta."""
    if isinstance(spectra, list | tuple):
        ends = np.cumsum([np.prod(leading_shape(one), dtype=int) for one in spectra])
        spectra = spectra[int(ends.searchsorted(number, "right"))]
    elif isinstance(spectra, SpectrumCollection):
        index = np.unravel_index(number, leading_shape(spectra))
        spectra = spectra[index if len(index) > 1 else number]
    if spectra.flux.ndim == 1:
        return spectra
    kind, sigma = type(spectra.uncertainty), rows.uncertainty
    return _build(
        {
            "flux": rows.flux[0] << rows.unit,
            "spectral_axis": spectra.spectral_axis,
            "uncertainty": None if sigma is None else kind(sigma[0], unit=spectra.uncertainty.unit),
            "mask": None if rows.mask is None else rows.mask[0],
            "meta": spectra.meta,
            "spectral_axis_index": 0,
        }
    )


def _parts(spectra: Any) -> dict[str, Any]:
    names = ["flux", "spectral_axis", "wcs", "uncertainty", "mask", "meta"]
    names += ["spectral_axis_index"] * isinstance(spectra, Spectrum)
    return {name: getattr(spectra, name) for name in names}


def _build(parts: dict[str, Any]) -> Any:
    if "spectral_axis_index" not in parts:
        return SpectrumCollection(**parts)
    # Without a mask, specutils masks any NaN.
    return Spectrum(**{name: part for name, part in parts.items() if part is not None})


def packed(spectra: Any) -> Any:
    """Spectra in a form that pickle takes. The WCS that specutils makes up is made anew."""
    if isinstance(spectra, list | tuple):
        return [packed(spectrum) for spectrum in spectra]
    parts = _parts(spectra)
    if (uncertainty := spectra.uncertainty) is not None:  # it would take its spectrum along
        parts["uncertainty"] = type(uncertainty)(
            uncertainty.array, unit=uncertainty.unit, copy=False
        )
    try:
        pickle.dumps(parts["wcs"])
    except (AttributeError, TypeError, pickle.PicklingError):
        parts["wcs"] = None
    return parts


def unpacked(parts: Any) -> Any:
    return SpectrumList(map(_build, parts)) if isinstance(parts, list) else _build(parts)


def name_of(number: int, shape: tuple[int, ...]) -> str:
    """The index of one of many spectra, in brackets."""
    return f"[{', '.join(map(str, np.unravel_index(number, shape)))}]" if shape else ""
