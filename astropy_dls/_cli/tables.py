"""The results as a table, with a row for each pixel."""

from collections.abc import Iterable, Iterator

import numpy as np
from astropy.table import QTable, vstack

from .products import Product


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
