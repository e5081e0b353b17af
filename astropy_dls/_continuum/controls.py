"""The user's controls on the default continuum, checked and put on each spectral axis."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u
from astropy.constants import c
from scipy.ndimage import median_filter

from .._method.problems.design import Array
from .._smooth.points import FEWEST_POINTS, MOST_SCALES, Controls
from .regions import on_axis, within

# No continuum has a shape within so small a range, so it is straight unless told otherwise.
_ONE_LINE = 100 * u.km / u.s


def read_controls(
    axes: Sequence[u.Quantity], side: int, scale: Any, breaks: Any, anchors: Any
) -> list[Controls]:
    """The controls for each axis, with arrays in the order of its pixels."""
    scale = None if scale is None else as_scale(scale)
    widths = [None if scale is None else _widths(axis, scale) for axis in axes]
    places = [None] * len(axes) if breaks is None else _breaks(axes, breaks)
    known = [None] * len(axes) if anchors is None else within(axes, anchors, "anchors", strict=True)
    untold = scale is None and anchors is None and not any(p is not None and p.size for p in places)
    held = [None if pixels is None or not pixels.any() else pixels for pixels in known]
    return [
        Controls(side, width, place, pixels, untold and _narrow(axis))
        for axis, width, place, pixels in zip(axes, widths, places, held, strict=True)
    ]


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


def _breaks(axes: Sequence[u.Quantity], breaks: Any) -> list[Any]:
    if isinstance(breaks, u.Quantity):
        breaks = list(u.Quantity(breaks).ravel())
    if not isinstance(breaks, list | tuple) or not all(
        getattr(b, "isscalar", False) for b in breaks
    ):
        raise TypeError(f"breaks must be Quantities, such as [3646, 5900] * u.AA, not {breaks!r}")
    found: list[list[float]] = [[] for _ in axes]
    for place in breaks:
        count = sum(map(len, found))
        for axis, places in zip(axes, found, strict=True):
            pixels = place.unit == u.pix != axis.unit
            values = np.arange(len(axis)) if pixels else on_axis(axis, place.unit, "breaks")
            if values.min() < place.value < values.max():
                order = np.argsort(values)
                same = place.unit == axis.unit
                places.append(
                    place.value
                    if same
                    else np.interp(place.value, values[order], axis.value[order])
                )
        if count == sum(map(len, found)):
            raise ValueError(
                f"breaks has {place:g}, which is outside the spectrum "
                f"({axes[0].min():.6g} to {axes[0].max():.6g}); leave it out, or check its unit"
            )
    return [np.unique(places) for places in found]
