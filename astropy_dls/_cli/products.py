"""A fit as the options ask for it, and its results as the arrays and tables that are written."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import QTable, vstack
from specutils import Spectrum

from .._continuum.fit import fit_continuum
from .._continuum.layout import split
from .._continuum.noise import pixel_errors
from .._continuum.results import ContinuumResult
from .._core.problems import Array
from .._io.read import read_spectrum
from .._messages import silenced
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
            with suppress(ValueError), silenced():
                (column,) = np.loadtxt(path, skiprows=heading, ndmin=2, encoding="utf-8-sig").T
                if len(column) > 1:
                    return Spectrum(column * u.one, np.arange(len(column)) * u.pix)
        raise error from None


def measured(result: ContinuumResult, args: Namespace) -> Any:
    unit = result._groups[0].axis.unit
    return result.measure([region.on(unit) for region in args.measure])


def products_of(result: ContinuumResult, subtract: bool) -> list[Product]:
    """One for each member of a list of spectra, or one for all."""
    made = split(result.subtracted if subtract else result.normalized)
    products = []
    for rows, fits, new in zip(result._groups, result._fits, made, strict=True):
        with np.errstate(all="ignore"):
            noise = np.array([pixel_errors(rows, fits, row) for row in range(len(rows))])
            divisor = np.where(np.isnan(new.flux), np.nan, 1 if subtract else fits.continuum)
            error = np.hypot(noise, fits.error * (1 if subtract else new.flux)) / divisor
            given = None if rows.uncertainty is None else noise
            arrays = [rows.flux, fits.continuum, new.flux, fits.unused, new.bad, given, fits.error]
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
    flux, error, bad = rows.flux, rows.uncertainty, rows.bad
    assert error is not None
    arrays = flux, np.ones(flux.shape), flux, bad, bad, error, None, error, noise[None]
    return Product(rows.axis, rows.unit, *arrays)


def tables_of(
    products: Iterable[Product], subtract: bool, numbered: bool, meta: dict[str, str]
) -> Iterator[QTable]:
    """A part of the table for each product. If ``numbered``, ``spectrum`` counts them from 0."""
    name, count = "subtracted" if subtract else "normalized", 0
    for product in products:
        (rows, pixels), unit = product.flux.shape, product.unit
        columns = {
            "flux": (product.flux, unit),
            "continuum": (product.continuum, unit),
            name: (product.result, unit if subtract else None),
            "mask": (product.unused, None),
            "spectrum": (np.repeat(count + np.arange(rows), pixels) if numbered else None, None),
            "flux_error": (product.flux_error, unit),
            "continuum_error": (product.continuum_error, unit),
            f"{name}_error": (product.error, unit if subtract else None),
            "noise": (product.noise, unit if subtract else None),
        }
        table = QTable({"spectral_axis": np.tile(product.axis, rows)}, meta=meta)
        for key, (values, own) in columns.items():
            if values is not None:
                table[key] = values.ravel() if own is None else values.ravel() << own
        yield table
        count += rows


def one_table(
    products: list[Product], subtract: bool, numbered: bool, meta: dict[str, str]
) -> QTable:
    """The parts joined, as the members of a list may differ in unit, or in having errors."""
    if any(product.flux_error is not None for product in products):
        products = [
            p._replace(flux_error=p.flux * np.nan) if p.flux_error is None else p for p in products
        ]
    return vstack(list(tables_of(products, subtract, numbered, meta)))
