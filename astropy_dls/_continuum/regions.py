"""Windows and excluded regions, in the forms that specutils takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy import units as u
from specutils import SpectralRegion

from .._method.design import Array


def allowed_pixels(axis: u.Quantity, window: Any, excluded: Any) -> Array:
    """The pixels in the windows, if any, and in no excluded region. Bounds count as inside."""
    allowed = np.ones(len(axis), dtype=bool) if window is None else _within(axis, window, "window")
    if excluded is not None:
        allowed &= ~_within(axis, excluded, "exclude_regions")
    return allowed


def _within(axis: u.Quantity, regions: Any, name: str) -> Array:
    inside = np.zeros(len(axis), dtype=bool)
    for first, second in _pairs(regions, name):
        if first.unit == u.pix and axis.unit != u.pix:
            values = np.arange(len(axis))
        else:
            values = on_axis(axis, first.unit, name)
        low, high = sorted([first.value, on_axis(second, first.unit, name)])
        inside |= (values >= low - 1e-12 * abs(low)) & (values <= high + 1e-12 * abs(high))
    return inside


def on_axis(values: u.Quantity, unit: u.UnitBase, name: str) -> Array:
    """Spectral coordinates in another unit. A SpectralAxis also knows its velocities."""
    try:
        return values.to(unit, u.spectral()).value
    except (ValueError, u.UnitsError):
        raise u.UnitsError(
            f"{name} cannot be compared with the spectral axis, as '{values.unit}' does not "
            f"convert to '{unit}'; give the axis a spectral unit, or use its own"
        ) from None


def _pairs(regions: Any, name: str) -> Iterator[tuple[u.Quantity, u.Quantity]]:
    if isinstance(regions, SpectralRegion):
        yield from regions.subregions
    elif not isinstance(regions, list | tuple | u.Quantity) or getattr(regions, "isscalar", False):
        raise TypeError(
            f"{name} must be a SpectralRegion, a pair of Quantities such as "
            f"(4000 * u.AA, 4500 * u.AA), or a list of those; it holds {regions!r}"
        )
    elif len(regions) == 2 and all(getattr(bound, "isscalar", False) for bound in regions):
        yield regions[0], regions[1]
    else:
        for region in regions:
            yield from _pairs(region, name)
