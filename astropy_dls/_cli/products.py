"""A fit as the options ask for it, and its results as the plain arrays that are written."""

import warnings
from argparse import Namespace
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from specutils import Spectrum

from .._continuum.fit import fit_continuum
from .._continuum.layout import split
from .._continuum.noise import pixel_errors
from .._continuum.results import ContinuumResult
from .._continuum.rows import Rows
from .._core.problems.design import Array
from .._io.read import read_spectrum
from .arguments import fit_options


class Product(NamedTuple):
    """Spectra on one axis, a row each. Errors are standard deviations."""

    axis: u.Quantity
    unit: u.UnitBase
    flux: Array
    continuum: Array
    result: Array  # The ratio or the difference.
    unused: Array  # By the fit.
    bad: Array  # Flagged in the input, or without a result.
    flux_error: Array | None
    continuum_error: Array | None
    error: Array  # Of the result.
    noise: Array  # The part of that which is the pixel's own.


def fit(spectra: Any, args: Namespace, pool: Any, progress: bool | None) -> ContinuumResult:
    members = spectra if isinstance(spectra, list) else [spectra]
    for member in members if args.ignore_mask else []:
        member.mask = None
    options = fit_options(args, members[0].spectral_axis.unit)
    options |= {name: reference(getattr(args, name)) for name in ("response", "template")}
    return fit_continuum(spectra, **options, scheduler=pool, progress=progress)


def reference(given: Any) -> Any:
    """A response or a template, from its file if it is in one."""
    if not isinstance(given, Path):
        return given
    return _read(given, given.stat().st_mtime_ns if given.exists() else 0)


@lru_cache(maxsize=2)
def _read(path: Path, changed: int) -> Any:
    """A blaze often has no axis: it is a bare image, or one column of numbers."""
    try:
        return read_spectrum(path)
    except ValueError as error:
        with suppress(ValueError):
            return read_spectrum(path, hdu=0)
        for heading in 0, 1:
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                (column,) = np.loadtxt(path, skiprows=heading, ndmin=2, encoding="utf-8-sig").T
                if len(column) > 1:
                    return Spectrum(column * u.one, np.arange(len(column)) * u.pix)
        raise error from None


def measured(result: ContinuumResult, args: Namespace) -> Any:
    unit = result._jobs[0].rows.axis.unit
    return result.measure([region.on(unit) for region in args.measure])


def products_of(spectra: Any, result: ContinuumResult, subtract: bool) -> list[Product]:
    """One for each member of a list of spectra, or one for all."""
    made = split(result.subtracted if subtract else result.normalized)
    products = []
    for rows, fits, new in zip(split(spectra), result._fits, made, strict=True):
        every = np.ones(len(rows.axis), dtype=bool)
        unused = np.array([every if info is None else info.mask for info in fits.infos])
        given = rows.sigma(slice(None))
        with np.errstate(all="ignore"):
            noise = given
            if noise is None:
                noise = np.array(list(map(pixel_errors, rows.flux, fits.continuum, ~unused)))
            divisor = np.where(np.isnan(new.flux), np.nan, 1 if subtract else fits.continuum)
            error = np.hypot(noise, fits.error * (1 if subtract else new.flux)) / divisor
            arrays = [rows.flux, fits.continuum, new.flux, unused, _bad(new), given, fits.error]
            arrays += [error, noise / divisor]
        like = fits.continuum.dtype
        cast: Any = (
            a if a is None or a.dtype == bool else a.astype(like, copy=False) for a in arrays
        )
        products.append(Product(rows.axis, rows.unit, *cast))
    return products


def merged_product(result: Any) -> Product:
    """The merged orders, as a spectrum whose continuum is 1."""
    spectrum, noise = result._merged()
    (rows,) = split(spectrum)
    flux, error, bad = rows.flux, rows.uncertainty, _bad(rows)
    assert error is not None
    arrays = flux, np.ones(flux.shape), flux, bad, bad, error, None, error, noise[None]
    return Product(rows.axis, rows.unit, *arrays)


def _bad(rows: Rows) -> Array:
    return ~np.isfinite(rows.flux) | (False if rows.mask is None else rows.mask != 0)
