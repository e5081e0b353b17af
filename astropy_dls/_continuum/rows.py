"""Spectra that share an axis, and their continua, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._method.problems.design import Array
from .curves import Curve


@dataclass(frozen=True)
class Rows:
    """Spectra on one axis, a row each."""

    axis: u.Quantity
    flux: Array
    unit: u.UnitBase
    mask: Array | None
    uncertainty: Array | None
    to_sigma: tuple[float, float]  # the power and the factor that turn the uncertainty into sigma

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, rows: slice) -> Rows:
        parts = {"flux": self.flux, "mask": self.mask, "uncertainty": self.uncertainty}
        taken: dict[str, Any] = {name: a[rows] for name, a in parts.items() if a is not None}
        return replace(self, **taken)

    def sigma(self, rows: Any) -> Array | None:
        if self.uncertainty is None:
            return None
        with np.errstate(all="ignore"):
            return self.uncertainty[rows].astype(float) ** self.to_sigma[0] * self.to_sigma[1]


class Fits(NamedTuple):
    """The results for some rows. A row that could not be fitted has NaN and no info."""

    curves: list[Curve | None]
    infos: list[Any]
    doubts: list[list[str]]
    continuum: Array
    error: Array

    @classmethod
    def blank(cls, rows: Rows, dtype: Any) -> Fits:
        n, curves = len(rows), (np.full(rows.flux.shape, np.nan, dtype) for _ in range(2))
        return cls([None] * n, [None] * n, [[] for _ in range(n)], *curves)

    def take(self, rows: slice) -> Fits:
        return Fits(*(getattr(self, name)[rows] for name in self._fields))

    def put(self, rows: slice, part: Fits) -> None:
        for name in self._fields:
            getattr(self, name)[rows] = getattr(part, name)
