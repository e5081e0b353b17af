"""Windows and excluded regions, in the forms that specutils takes."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from astropy import units as u
from specutils import SpectralRegion

from .._method.problems.design import Array
from .._warnings import DLSWarning


def allowed_pixels(axes: Sequence[u.Quantity], window: Any, excluded: Any) -> list[Array]:
    """On each axis, the pixels in the windows, if any, and in no excluded region."""
    allowed = [np.ones(len(axis), dtype=bool) for axis in axes]
    if window is not None:
        allowed = within(axes, window, "window")
    if excluded is not None:
        allowed = [
            a & ~b for a, b in zip(allowed, within(axes, excluded, "exclude_regions"), strict=True)
        ]
    if not any(pixels.any() for pixels in allowed):
        raise ValueError(f"window and exclude_regions leave no pixel of {_named(axes)}")
    return allowed


def within(
    axes: Sequence[u.Quantity], regions: Any, name: str, strict: bool = False
) -> list[Array]:
    """On each axis, the pixels in some regions. Bounds count as inside."""
    inside, empty = [np.zeros(len(axis), dtype=bool) for axis in axes], []
    for first, second in _pairs(regions, name):
        low, high = sorted([first.value, on_axis(second, first.unit, name)])
        count = 0
        for axis, pixels in zip(axes, inside, strict=True):
            in_pixels = first.unit == u.pix != axis.unit
            values = np.arange(len(axis)) if in_pixels else on_axis(axis, first.unit, name)
            covered = (values >= low - 1e-12 * abs(low)) & (values <= high + 1e-12 * abs(high))
            pixels |= covered
            count += covered.sum()
        empty += [] if count else [f"{low:g} to {high:g} {first.unit}"]
    if empty:
        problem = (
            f"{name} covers no pixel from {', or '.join(empty)} in {_named(axes)}; check its unit"
        )
        if strict or (name == "window" and not any(pixels.any() for pixels in inside)):
            raise ValueError(problem)
        warnings.warn(problem, DLSWarning, stacklevel=4)
    return inside


def _named(axes: Sequence[u.Quantity]) -> str:
    return f"the spectrum, which spans {axes[0].min():.6g} to {axes[0].max():.6g}"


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
