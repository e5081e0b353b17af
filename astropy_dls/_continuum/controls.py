"""The user's controls on the default continuum, checked and put on each spectral axis."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u
from astropy.constants import c
from scipy.ndimage import median_filter

from .._core.problems import Array
from .._spline.grid import FEWEST_POINTS, MOST_SCALES, Controls
from .regions import is_interior, on_axis, place_on, within
from .rows import Rows

# No continuum has a shape within so small a range, so it is straight unless told otherwise.
_ONE_LINE = 100 * u.km / u.s


def read_controls(
    axes: Sequence[u.Quantity],
    groups: Sequence[Rows],
    side: int,
    scale: Any,
    breaks: Any,
    anchors: Any,
    points: Any,
) -> list[Controls]:
    """The controls for each axis, with arrays in the order of its pixels."""
    scale = None if scale is None else as_scale(scale)
    widths = [None if scale is None else _widths(axis, scale) for axis in axes]
    places = [None] * len(axes) if breaks is None else _breaks(axes, breaks)
    known = [None] * len(axes) if anchors is None else within(axes, anchors, "anchors", strict=True)
    fixed = _points(axes, groups, as_points(points))
    shaped = any(p is not None and p.size for p in [*places, *fixed])
    untold = scale is None and anchors is None and not shaped
    held = [None if pixels is None or not pixels.any() else pixels for pixels in known]
    return [
        Controls(side, width, place, pixels, untold and _narrow(axis), pairs)
        for axis, width, place, pixels, pairs in zip(axes, widths, places, held, fixed, strict=True)
    ]


def as_points(points: Any) -> tuple[tuple[u.Quantity, Any], ...]:
    """Pairs of a place and a flux. A flux that is a plain number is in the spectrum's unit."""

    def is_pair(pair: Any) -> bool:
        return (
            isinstance(pair, list | tuple)
            and len(pair) == 2
            and getattr(pair[0], "isscalar", False)
            and getattr(pair[1], "isscalar", isinstance(pair[1], Real))
        )

    if points is None or is_pair(points):
        return () if points is None else (tuple(points),)
    pairs = list(points) if isinstance(points, list | tuple | Iterator) else [points]
    if not all(map(is_pair, pairs)):
        raise TypeError(
            "points must be pairs of a place and a flux, such as "
            f"[(5000 * u.AA, 1.2 * u.Jy), (6000 * u.AA, 1.1 * u.Jy)], not {points!r}"
        )
    return tuple(map(tuple, pairs))


def flux_in(flux: Any, unit: u.UnitBase, place: u.Quantity) -> float:
    """A point's flux in the spectrum's unit. ``place`` is on the spectrum's axis."""
    spectral = place.unit.is_equivalent(u.m, u.spectral())
    try:
        given = flux if isinstance(flux, u.Quantity) else flux * unit
        return float(given.to_value(unit, u.spectral_density(place) if spectral else []))
    except u.UnitsError:
        raise u.UnitsError(
            f"points has a flux in '{flux.unit}'; give it in that of the spectrum, '{unit}'"
        ) from None


def _points(
    axes: Sequence[u.Quantity], groups: Sequence[Rows], points: Sequence[tuple[u.Quantity, Any]]
) -> list[Any]:
    found: list[dict[float, float]] = [{} for _ in axes]
    for place, flux in points:
        for number, x in _locate(axes, place, "points", ends=True):
            value = flux_in(flux, groups[number].unit, x * axes[number].unit)
            if not np.isfinite(value):
                raise ValueError(f"points has a flux of {flux} at {place:g}; give a finite one")
            if found[number].setdefault(x, value) != value:
                raise ValueError(f"points has two fluxes at {place:g}; leave one out")
    return [np.transpose(sorted(pairs.items())) if pairs else None for pairs in found]


def as_scale(scale: Any) -> u.Quantity:
    if isinstance(scale, Real) and not isinstance(scale, bool):
        scale = scale * u.pix
    if not (isinstance(scale, u.Quantity) and scale.isscalar):
        raise TypeError(
            "scale must be one width, such as 200 * u.AA, a velocity, or a number of pixels, "
            f"not {scale!r}"
        )
    if not 0 < scale.value < np.inf:
        raise ValueError(f"scale must be above zero and finite, not {scale}")
    return u.Quantity(scale)


def _in_speed(axis: u.Quantity, speed: u.Quantity) -> Array | None:
    """A width in velocity, in the unit of an axis at each of its pixels."""
    if axis.unit.is_equivalent(speed.unit):
        return np.full(len(axis), speed.to_value(axis.unit))
    if axis.unit.is_equivalent(u.m, u.spectral()):
        return np.abs(axis.value) * (speed / c).to_value(u.one)
    return None


def _narrow(axis: u.Quantity) -> bool:
    widths = _in_speed(u.Quantity(axis[:1]), _ONE_LINE)
    return widths is not None and bool(np.ptp(axis.value) < widths[0])


def _widths(axis: u.Quantity, scale: u.Quantity) -> Array:
    steps = np.abs(np.gradient(axis.value.astype(float)))
    pixel = median_filter(steps, 5)
    if scale.unit == u.pix:
        widths = scale.value * pixel
    elif not scale.unit.is_equivalent(u.m / u.s) or (widths := _in_speed(axis, scale)) is None:
        others = np.abs(np.gradient(on_axis(axis, scale.unit, "scale").astype(float)))
        widths = scale.value * np.divide(steps, others, out=np.ones(len(axis)), where=others > 0)
    pixels = np.median(widths) / np.median(pixel)
    least = max(FEWEST_POINTS, len(axis) / MOST_SCALES)
    if not pixels > 0.999 * least:
        raise ValueError(
            f"scale={scale:g} is {pixels:.3g} pixels, but this spectrum needs at least "
            f"{least:.3g}; give a scale that is wider than the lines"
        )
    return np.maximum(widths, np.median(widths) / 100)


def as_breaks(breaks: Any) -> tuple[u.Quantity, ...]:
    if isinstance(breaks, u.Quantity):
        return tuple(u.Quantity(breaks).ravel())
    if isinstance(breaks, list | tuple) and all(getattr(b, "isscalar", False) for b in breaks):
        return tuple(breaks)
    raise TypeError(f"breaks must be Quantities, such as [3646, 5900] * u.AA, not {breaks!r}")


def _breaks(axes: Sequence[u.Quantity], breaks: Any) -> list[Any]:
    found: list[list[float]] = [[] for _ in axes]
    for place in as_breaks(breaks):
        for number, x in _locate(axes, place, "breaks", ends=False):
            found[number].append(x)
    return [np.unique(places) for places in found]


def _locate(
    axes: Sequence[u.Quantity], place: u.Quantity, name: str, ends: bool
) -> list[tuple[int, float]]:
    """The axes on which a place lies, by number, and its value in the unit of each."""
    found = [
        (number, x)
        for number, axis in enumerate(axes)
        if np.isfinite(x := place_on(axis, place, name))
        if ends or is_interior(axis, x)
    ]
    if not found:
        raise ValueError(
            f"{name} has {place:g}, which is outside the spectrum "
            f"({axes[0].min():.6g} to {axes[0].max():.6g}); leave it out, or check its unit"
        )
    return found
