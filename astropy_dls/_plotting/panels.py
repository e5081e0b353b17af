"""The two panels of which pictures of continua are made: the flux, and what is left of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.problems import Array
from .style import ANCHOR, CLOSE, FIT, REJECTED, UNCERTAIN, UNUSED, WARNING, WEIGHT, label
from .view import View, flux_range, relative_range, spans_decades

_SECOND = "#56B4E9"  # for the used pixels of every other order
_MEAN = "#002B45"
_MEANS = 80  # across a panel
_FOOT = 0.06  # of a panel's height: that of a full weight


def flux_panel(panel: Any, views: Sequence[View]) -> None:
    """Spectra with their continua. They share their units."""
    low, high, log = flux_range(views)
    panel.set_xscale("log" if spans_decades(views, log) else "linear")
    panel.set_yscale("log" if log else "linear")
    _extent(panel, min(view.x[0] for view in views), max(view.x[-1] for view in views))
    panel.set(ylim=(low, high), ylabel=label("Flux", views[0].unit))
    if panel.get_xscale() == "log":
        _plain_ticks(panel.xaxis)
    _spectra(panel, views, [view.flux for view in views])
    for view in views:
        _continuum(panel, view, view.continuum, view.error)
        if view.weights is not None:
            _weights(panel, view.x, view.weights)


def _weights(panel: Any, x: Array, weights: Array) -> None:
    """Along the foot of the panel: how much the curve rests on each stretch."""
    some = np.s_[:: len(x) // 3000 + 1]
    style = {"color": WEIGHT, "alpha": 0.55, "linewidth": 0, "zorder": 3, "label": "weight"}
    height = panel.get_xaxis_transform()
    panel.fill_between(x[some], _FOOT * weights[some], transform=height, **style)


def relative_panel(
    panel: Any, views: Sequence[View], subtract: bool, reach: float, ends: Sequence[float]
) -> None:
    """The ratio or the difference between two ends, with the running mean of the used pixels."""
    _extent(panel, *ends)
    panel.set_ylim(*relative_range(views, subtract, reach))
    panel.set_ylabel(label("Difference", views[0].unit) if subtract else "Normalised flux")
    values = [view.relative(view.flux, subtract) for view in views]
    _spectra(panel, views, values)
    for view, y in zip(views, values, strict=True):
        error = view.error if subtract else view.relative(view.error, False)
        _continuum(panel, view, view.relative(view.continuum, subtract), error, 0.7)
        size = max(sum(len(view.x) for view in views) // _MEANS, 16)
        x, mean = _means(view.x, y, view.used, size)
        panel.plot(x, mean, color="white", linewidth=2.4, zorder=4)
        panel.plot(x, mean, color=_MEAN, linewidth=1.1, zorder=4, label="local mean")
        # A stretch that is a little off is rejected whole, and must be seen all the more.
        others = _means(view.x, y, view.rejected, size)
        panel.plot(*(a[np.isnan(mean)] for a in others), "_", color=WARNING, zorder=4)


def legend(panel: Any, *others: Any) -> None:
    """Above a panel, for what it and the others show."""
    entries: dict[str, Any] = {}
    for each in panel, *others:
        handles, names = each.get_legend_handles_labels()
        entries |= {n: h for h, n in zip(handles, names, strict=True) if n not in entries}
    if entries:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
        style = {"frameon": False, "fontsize": 9, "handlelength": 1.4, "columnspacing": 1.2}
        box = panel.legend(entries.values(), entries, ncols=len(entries), **place, **style)
        for line in box.get_lines():
            line.set_linewidth(1.8)


def _plain_ticks(axis: Any) -> None:
    """On a logarithmic axis: 2, 5, 10 and so on, not as powers."""
    low, high = axis.get_view_interval()
    axis.get_major_locator().set_params(subs=(1, 2, 5) if high < 1000 * low else (1,))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _extent(panel: Any, low: float, high: float) -> None:
    if low < high:
        panel.set_xlim(low, high)


def _spectra(panel: Any, views: Sequence[View], values: Sequence[Array]) -> None:
    count = sum(len(view.x) for view in views)
    style = {"linewidth": float(np.clip(35 / np.sqrt(count), 0.3, 1.2)), "rasterized": True}
    for number, (view, y) in enumerate(zip(views, values, strict=True)):
        used = (_SECOND if number % 2 else CLOSE), "used", view.used, view.used
        kinds = [
            (UNUSED, "left out", ~view.used & ~view.rejected, _dilate(~view.used & ~view.rejected)),
            (REJECTED, "rejected", view.rejected, _dilate(view.rejected) & view.valid),
            used,
        ]
        for depth, (colour, name, own, joined) in enumerate(kinds):
            if np.isfinite(y[own]).any():
                line = _split_at_gaps(view.x, np.where(joined, y, np.nan))
                panel.plot(*line, color=colour, label=name, zorder=2 + depth / 10, **style)
                if count < 300:  # a line does not show a pixel that stands alone
                    panel.plot(view.x[own], y[own], ".", color=colour, markersize=4, zorder=2.5)


def _continuum(panel: Any, view: View, curve: Array, error: Array, width: float = 1.2) -> None:
    # Thinned, as a filled band is not simplified when it is drawn.
    near = np.clip(view.x.searchsorted(view.breaks)[:, None] + [-1, 0], 0, len(curve) - 1)
    some = np.unique(np.r_[0 : len(curve) : len(curve) // 3000 + 1, len(curve) - 1, near.ravel()])
    x, curve, error = view.x[some], curve[some], error[some]
    if np.isfinite(curve).any():
        panel.plot(x, curve, color=FIT, linewidth=width, zorder=3.5, label="continuum")
        band = {"color": FIT, "alpha": 0.25, "linewidth": 0, "zorder": 3, "label": "±1 sigma"}
        panel.fill_between(x, curve - error, curve + error, **band)
    for place in view.breaks:
        panel.axvline(place, color=FIT, linestyle="--", linewidth=0.8, label="break")
    marked = (view.uncertain, UNCERTAIN, "in doubt"), (view.measured, ANCHOR, "measured")
    for spans, colour, name in marked:
        for span in spans:
            panel.axvspan(*span, color=colour, alpha=0.22, linewidth=0, zorder=0, label=name)


def _dilate(pixels: Array) -> Array:
    return pixels | np.r_[pixels[1:], False] | np.r_[False, pixels[:-1]]


def _split_at_gaps(x: Array, y: Array) -> tuple[Array, Array]:
    """A line that does not cross the gaps of its axis."""
    steps = np.diff(x)
    beside = np.maximum(np.r_[steps[1:], 0][: len(steps)], np.r_[0, steps[:-1]][: len(steps)])
    gaps = np.flatnonzero((steps > 20 * beside) & (beside > 0)) + 1
    return np.insert(x, gaps, x[gaps]), np.insert(y, gaps, np.nan)


def _means(x: Array, y: Array, taken: Array, size: int) -> list[Array]:
    """Of the pixels that are taken among each so many; NaN where they are few."""
    taken, starts = taken & np.isfinite(y), np.arange(0, len(y), size)
    counts = np.add.reduceat(taken.astype(float), starts)
    counts[counts < size / 8] = np.nan
    return [np.add.reduceat(np.where(taken, a, 0), starts) / counts for a in (x, y)]
