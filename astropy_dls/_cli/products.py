"""A fit as the options ask for it, and its results as the plain arrays that are written."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._continuum.fit import fit_continuum
from .._continuum.layout import split
from .._continuum.noise import estimated_weights
from .._continuum.result import ContinuumResult
from .._continuum.rows import Rows
from .._method.problems.design import Array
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


def fit(spectra: Any, args: Namespace, pool: Any, progress: bool | None) -> ContinuumResult:
    members = spectra if isinstance(spectra, list) else [spectra]
    for member in members if args.ignore_mask else []:
        member.mask = None
    options = fit_options(args, members[0].spectral_axis.unit)
    return fit_continuum(spectra, **options, scheduler=pool, progress=progress)


def products_of(spectra: Any, result: ContinuumResult, subtract: bool) -> list[Product]:
    """One for each member of a list of spectra, or one for all."""
    made = split(result.subtracted if subtract else result.normalized)
    products = []
    for rows, fits, new in zip(split(spectra), result._fits, made, strict=True):
        every = np.ones(len(rows.axis), dtype=bool)
        unused = np.array([every if info is None else info.mask for info in fits.infos])
        given, error = rows.sigma(slice(None)), new.uncertainty
        with np.errstate(all="ignore"):
            if error is None:
                noise = np.array(list(map(_noise, rows.flux, fits.continuum, ~unused)))
                error = np.hypot(noise, fits.error * (1 if subtract else new.flux))
                error /= 1 if subtract else fits.continuum
            error = np.where(np.isnan(new.flux), np.nan, error)
        arrays = rows.flux, fits.continuum, new.flux, unused, _bad(new), given, fits.error, error
        like = fits.continuum.dtype
        cast: Any = (
            a if a is None or a.dtype == bool else a.astype(like, copy=False) for a in arrays
        )
        products.append(Product(rows.axis, rows.unit, *cast))
    return products


def merged_product(result: Any) -> Product:
    """The merged orders, as a spectrum whose continuum is 1."""
    (rows,) = split(result.merged())
    flux, error, bad = rows.flux, rows.uncertainty, _bad(rows)
    assert error is not None
    return Product(
        rows.axis, rows.unit, flux, np.ones(flux.shape), flux, bad, bad, error, None, error
    )


def _bad(rows: Rows) -> Array:
    return ~np.isfinite(rows.flux) | (False if rows.mask is None else rows.mask != 0)


def _noise(flux: Array, continuum: Array, used: Array) -> Array:
    """The scatter about the continuum, for a spectrum that has no errors."""
    places, profile = np.flatnonzero(used), np.ones(len(flux))
    if not places.size:
        return profile * np.nan
    values = flux[places].astype(float)
    if (weights := estimated_weights(values)) is not None:
        profile = np.interp(np.arange(len(flux)), places, 1 / weights)
    return profile * np.sqrt(np.mean(((values - continuum[places]) / profile[places]) ** 2))
