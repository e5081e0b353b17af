"""Fitting a large cube a block at a time."""

import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._continuum.batch.schedule import chunk_size
from .._continuum.batch.workers import ONE_AT_A_TIME, in_order
from .._core.exceptions import DLSWarning
from .._core.problems.design import Array
from .._core.progress import progress_bar
from .._io.fits.blocks import Cube, Index, Piece
from .._plotting.many import draw_survey
from .._plotting.result_views import name_of, viewer
from .._plotting.view import View
from .products import Product, fit, measured, products_of
from .summary import Tally

_DEAD, _WARNED = "could not be fitted, and are NaN", "are in doubt"
_ZERO = "are NaN where the continuum is not clearly positive; for a baseline, use --subtract"


class _Outcome(NamedTuple):
    product: Product
    tally: Tally
    measures: Array  # For the maps of a picture.
    troubles: list[tuple[int, str, str]]  # The spectrum, the kind and the details.
    lines: QTable | None


class CubeRun:
    """The fit of a cube. It keeps nothing for each spectrum, but for three numbers to draw."""

    def __init__(self, cube: Cube, args: Namespace) -> None:
        self.tally = Tally()
        self._measures: list[Array] = []
        self._lines: list[QTable] = []
        self._cube, self._args = cube, args
        self._troubles: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def blocks(
        self, pool: Any, workers: int, progress: bool | None
    ) -> Generator[tuple[Index, list[Product]], None, None]:
        """Each block with its results. Workers go on with the next while it is written."""
        cube, total = self._cube, prod(self._cube.shape)
        size = chunk_size(cube.pixels, total)
        counts = [prod(s.stop - s.start for s in block) // cube.pixels for block in cube.blocks]
        pieces = (piece for block in cube.blocks for piece in cube.pieces(block, size))
        ahead = counts[0] // size + 2 * workers
        outcomes = in_order(pool, partial(_fit_piece, self._args), pieces, ahead)
        with progress_bar(total, "spectra", progress) as advance:
            for block, count in zip(cube.blocks, counts, strict=True):
                products = []
                for _ in range(0, count, size):
                    outcome = next(outcomes)
                    self._record(outcome)
                    products.append(outcome.product)
                    advance(outcome.tally.count)
                products = [_joined(products)]
                yield block, products

    def _record(self, outcome: _Outcome) -> None:
        start = self.tally.count
        self.tally.add(outcome.tally)
        if outcome.lines is not None:
            self._lines.append(outcome.lines)
        if self._args.plot:
            self._measures.append(outcome.measures)
        for row, kind, details in outcome.troubles:
            self._troubles[kind] += 1
            if kind not in self._examples:
                place = ", ".join(map(str, np.unravel_index(start + row, self._cube.shape)))
                self._examples[kind] = f"the first is [{place}]" + (details and f": {details}")

    def measured(self) -> QTable:
        table = self._lines[0]["low", "high"]
        for name in self._lines[0].colnames[2:]:
            parts = np.concatenate([lines[name][:, 0] for lines in self._lines], axis=1)
            table[name] = parts.reshape(-1, *self._cube.shape)
        return table

    def warn(self) -> None:
        for kind, count in self._troubles.items():
            message = f"{count} of {self.tally.count} spectra {kind} ({self._examples[kind]})"
            warnings.warn(message, DLSWarning, stacklevel=2)

    def draw(self) -> Any:
        def view(number: int) -> View:
            with warnings.catch_warnings(action="ignore"):
                result = fit(self._cube.one(number)(), self._args, None, False)
            return replace(viewer(result)(0), name=name_of(number, self._cube.shape))

        measures = np.concatenate(self._measures).reshape(*self._cube.shape, -1)
        return draw_survey(measures, view, self._args.subtract)


def _fit_piece(args: Namespace, piece: Piece) -> _Outcome:
    # The warnings would count this piece's spectra only.
    with ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        spectra = piece()
        result = fit(spectra, args, None, False)
        (product,) = products_of(spectra, result, args.subtract)
        lines = measured(result, args) if args.measure else None
    (fits,) = result._fits
    troubles = [
        (row, _DEAD if fits.infos[row] is None else _WARNED, fit_warnings[0])
        for row, fit_warnings in enumerate(fits.fit_warnings)
        if fit_warnings
    ]
    lost = np.isnan(product.result) & np.isfinite(product.flux + product.continuum)
    troubles += [(int(row), _ZERO, "") for row in np.flatnonzero(lost.any(axis=1))]
    views = map(viewer(result), range(len(fits.infos)) if args.plot else [])
    measures = np.array([view.measures() for view in views])
    return _Outcome(product, Tally.of(result), measures, troubles, lines)


def _joined(products: list[Product]) -> Product:
    columns = list(zip(*products, strict=True))[2:]
    arrays: Any = (None if parts[0] is None else np.concatenate(parts) for parts in columns)
    return Product(products[0].axis, products[0].unit, *arrays)
