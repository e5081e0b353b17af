"""From pixels to cells: the levels from which the curve is drawn, and what the network sees."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._core.problems import Array
from ._kernel import cell_levels
from .filters import blur, extended, median, smooth
from .grid import Controls, Grid, in_cells, make_grid
from .noise import in_windows, local_noise, noise_estimates, second_differences

BOTTOM, MEDIAN, TOP, MEAN, DENSE, UPPER, LOWER = 0, 2, 4, 5, 6, 7, 8  # levels of `cell_levels`
_DIGITS = 1e-6  # of the flux: the least noise, as the network has single precision
_ANCHOR, _POINT = 20.0, 1e4  # their weights in the solve, where that of a good cell is about 5


class Cells(NamedTuple):
    """The network's input. Fluxes are in asinh(flux / softening), and the last axes are cells.

    That scale is linear where the flux nears zero, and logarithmic well above it.
    """

    start: Any  # a first curve, in double precision; the other fluxes are relative to it
    levels: Any  # (cells, 9)
    features: Any  # (cells, n): what does not depend on the curve
    error: Any  # of a level, from the noise alone
    scatter: Any  # of the levels about their neighbours
    unit: Any  # the change that stands for all of the flux
    prior: Any  # the weight that the noise alone would give; 0 for an empty cell
    known: Any  # the weight of anchors and points
    known_level: Any
    free: Any  # one number: 1 if the user has given no scale


class Binned(NamedTuple):
    cells: Cells
    grid: Grid
    t: Array  # of each pixel
    softening: float
    scale: Array | None  # the user's, in cells, at each cell
    noise: Array  # of each pixel, as measured


def squash(z: Any, xp: Any = np) -> Any:
    """Linear about zero and logarithmic beyond 1, like asinh but quicker."""
    return xp.sign(z) * xp.log(1 + abs(z))


def bin_pixels(x: Array, values: Array, sigma: Array | None, controls: Controls) -> Binned:
    """``x`` is sorted, ``values`` are of order one, and ``sigma`` counts up to a factor."""
    grid, t, half = make_grid(x, controls)
    nodes, flat = np.arange(grid.size) + 0.5, np.zeros(grid.size)
    centres, found = noise_estimates(values)
    measured, finest, gross = (np.interp(nodes, _at(t, centres), row) for row in found)
    weights, given = _given_errors(t, values, sigma, nodes)

    first = cell_levels(t, half, values, weights, flat)
    full = first[12] > 0

    def filled(row: Array) -> Array:
        return row if full.all() else np.interp(nodes, nodes[full], row[full])

    middle, lag = filled(first[MEDIAN]), min(round(2 * median(half) + 0.3) or 1, 32)
    slope = _slopes(middle, lag)
    least = _DIGITS * np.abs(middle) + 1e-18
    measured, finest, gross = (np.maximum(a, least) for a in (measured, finest, gross))
    # Each pixel is spread over a cell's width, or the levels would depend on where the edges fall.
    rows = cell_levels(t, np.maximum(half, 0.5), values, weights, slope, measured)
    flux, count = np.array([filled(row) for row in rows[:9]]), rows[12] * full

    level = median_filter(middle, 31, mode="nearest")
    spread = np.maximum(measured, 1.5 * median_filter(_curvatures(flux[MEAN], lag), 31))
    softening = max((5 * spread - 2 * level).max(), 0.3 * np.hypot(level, spread).min())
    levels = np.arcsinh(flux / softening)

    noise = measured if given is None else np.maximum(measured, given * median(measured / given))
    gain = 1 / np.hypot(level, softening)
    single, usual = noise * gain, median(count[full])
    error = single / np.sqrt(np.maximum(count, max(usual / 4, 1)))
    scatter = _curvatures(levels[MEDIAN], lag) + error / 2
    scatter = np.exp(blur(np.log(scatter), 8.0))
    variance = single**2 / np.maximum(count, 1e-9)
    typical = median(variance[full])
    prior = full * 1.2 * typical / (variance + 0.2 * typical)
    start = smooth(levels[MEDIAN], prior + 1e-6, 100.0, 3e4)
    for _ in range(2):  # towards least absolute deviations
        near = scatter / np.hypot(levels[MEDIAN] - start, 2 * scatter)
        start = smooth(levels[MEDIAN], 2 * near * prior + 1e-6, 100.0, 3e4)
    unit = np.hypot(np.tanh(start), 2 * np.minimum(single, 0.5))

    known, known_level = np.zeros((2, grid.size))
    if controls.anchors is not None and controls.anchors.any():
        own = controls.anchors
        held = cell_levels(t[own], half[own], values[own], weights[own], slope, measured)
        known = _ANCHOR * prior * held[12] / np.maximum(count, 1e-9)
        known_level, at = np.arcsinh(held[DENSE] / softening) - start, known > 0
        beside = median_filter(known_level[at], 4 * lag + 1, mode="mirror")
        spike = np.abs(known_level[at] - beside) > 5 * single[at]
        known_level[at] = np.where(spike, beside, known_level[at])
    if controls.points is not None:
        places, wanted = grid.t(controls.points[0]), np.arcsinh(controls.points[1] / softening)
        at = places.clip(0, grid.size - 1).astype(int)
        known[at], known_level[at] = _POINT, wanted - np.interp(places, nodes, start)

    scale = flat + grid.size if controls.narrow else None
    if controls.scale is not None:
        scale = np.interp(nodes, t, in_cells(grid, x, controls.scale)).clip(max=grid.size)
    apart = np.delete(levels, MEDIAN, 0) - levels[MEDIAN]
    bend = np.concatenate([[0], np.diff(levels[MEDIAN], 2), [0]])
    features = [
        *(0.7 * squash(apart / single) * full),
        *(squash(apart[[0, 3]] / (0.03 * unit)) * full),
        *(3 * rows[9:12] - 2) * full,
        0.6 * squash(bend / error),
        0.4 * np.log(single / unit) + 1.5,
        0.7 * np.log(scatter / error),
        0.7 * np.log(finest / measured).clip(-6, 3),
        np.log(gross / measured).clip(-2, 5),
        0.7 * np.log(noise / measured).clip(0, 6),
        0.5 * np.log(count + 0.02) - 1,
        0.4 * np.log(prior + 1e-3),
        2.0 * full - 1,
        2 * np.tanh(start) / unit - 1,
        0.6 * (start - start.max()).clip(-4),
        0.6 * squash(200 * np.abs(np.gradient(start)) / unit),
        flat + (controls.side > 0),
        flat + (controls.side < 0),
        flat + (scale is not None),
        flat if scale is None else np.log(scale / 60),
    ]
    rest = [(levels - start).T, np.transpose(features), error, scatter, unit, prior]
    rest += [known, known_level * (known > 0), scale is None]
    cells = Cells(start, *(np.asarray(a, np.float32, order="C") for a in rest))
    return Binned(cells, grid, t, softening, scale, local_noise(values, (centres, found)))


def _at(t: Array, centres: Array) -> Array:
    """At indices that are whole or half numbers."""
    return (t[centres.astype(int)] + t[(centres + 0.5).astype(int)]) / 2


def _curvatures(levels: Array, lag: int) -> Array:
    return extended(second_differences(levels, lag), lag, lag)


def _slopes(levels: Array, lag: int) -> Array:
    """Within each cell: that to its neighbours where the levels are smooth, else a broad one."""
    before, after = 2 * levels[0] - levels[lag:0:-1], 2 * levels[-1] - levels[-2 : -lag - 2 : -1]
    padded = np.concatenate([before, levels, after])
    local = median_filter((padded[2 * lag :] - padded[: -2 * lag]) / (2 * lag), 4 * lag + 1)
    broad = np.gradient(smooth(median_filter(levels, 9), np.ones(len(levels)), 0.0, 3e6))
    rough = median_filter(_curvatures(levels, lag), 8 * lag + 1) / lag
    signal = blur((local - broad) ** 2, 2.0 * lag)
    return local + (broad - local) * 4 * rough**2 / (4 * rough**2 + signal + 1e-300)


def _given_errors(
    t: Array, values: Array, sigma: Array | None, nodes: Array
) -> tuple[Array, Array | None]:
    """The weight of each pixel among its neighbours, and the usual error in each cell.

    Errors that were worked out from each pixel's own counts would favour the low pixels. So the
    more the two go together, the more an error must stand out before it counts.
    """
    if sigma is None:
        return np.ones(len(t)), None
    centres, windows = in_windows(sigma)
    places = _at(t, centres)
    usual, steps = windows[:, int(0.3 * windows.shape[1])], np.sign(np.diff(values))
    together = steps @ np.sign(np.diff(sigma)) / max(np.count_nonzero(steps), 1)
    weights = ((1.3 + 8 * together**2) * np.interp(t, places, usual) / sigma).clip(1e-4, 1) ** 2
    return weights, np.interp(nodes, places, usual)
