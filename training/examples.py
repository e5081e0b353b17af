"""Simulated spectra as the network's input, with the answers."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from astropy_dls._spline.cells import bin_pixels
from astropy_dls._spline.filters import smooth
from astropy_dls._spline.fit import bin_counts
from astropy_dls._spline.grid import CELLS

from .simulate import Simulated, simulate

_FOUND = 0.7  # the share of spectra whose breaks the last round is told, as if they had been found
_DRILLS = 0.47  # their share of the spectra
GROUP = 4  # Examples come in groups, in which the second is the first after a small change.


def example(spectrum, found):
    """A dictionary of arrays: the fields of `Cells`, the true curve, and the breaks."""
    x, flux, sigma, controls = bin_counts(*spectrum[:4])
    continuum, breaks = np.interp(x, spectrum.x, spectrum.continuum), spectrum.breaks
    cells, grid, t, softening, *_ = bin_pixels(x, flux, sigma, controls)
    if grid.size != CELLS:
        return None
    truth, edges = np.arcsinh(continuum / softening), np.arange(CELLS + 1)
    pieces = np.split(np.arange(len(x)), x.searchsorted(breaks))
    curve, cuts, jump = np.zeros(CELLS), np.zeros(CELLS + 1), np.zeros(CELLS)
    counted, start = (cells.prior > 0) * 1.0, 0
    for piece in filter(len, pieces):
        if piece[0]:
            before, after = t[piece[0] - 1], t[piece[0]]
            start = round((before + after) / 2)
            cuts[start] = 1
            jump[max(round(before) - 1, 0) : round(after) + 1] = 1
            counted[int(before) : int(after) + 1] *= 0.05
        curve[start:] = _cell_means(t[piece], truth[piece], edges[start:])
    fine = np.concatenate(
        [_fine_structure(part) for part in np.split(curve, np.flatnonzero(cuts)) if part.size]
    )
    wavy = 0.5 * np.log(gaussian_filter1d((fine / cells.error) ** 2, 12.0) + 0.003)
    given = controls.breaks is not None
    return cells._asdict() | {
        "features": cells.features.astype(np.float16),
        "truth": np.float32(curve - cells.start),
        "counted": np.float32(counted / counted.sum()),
        "wavy": np.float32(0.5 * wavy + 1),
        "places": grid.x(edges[1:] - 0.5),
        "jump": np.float32(jump),
        "given": np.float32(cuts * given),
        "found": np.float32(cuts * (given or found)),
    }


def _cell_means(t, values, edges):
    """As the overlapping cells see it. Beyond the outermost pixels, the curve goes on straight."""
    if len(t) > 1:
        beyond = np.array([t[0] - 99, t[-1] + 99])
        slopes = np.diff(values)[[0, -1]] / np.diff(t)[[0, -1]] * [-99, 99]
        t, values = (
            np.r_[b[0], a, b[1]] for a, b in ((t, beyond), (values, values[[0, -1]] + slopes))
        )
    at_edges = np.interp(edges, t, values)
    return (at_edges[1:] + at_edges[:-1] + np.interp(edges[1:] - 0.5, t, values)) / 3


def _fine_structure(curve):
    return curve - smooth(curve, np.ones(len(curve)), 0.0, 1e6)


def nudged(spectrum, rng):
    """Perhaps cut at an end, binned in pairs or told the side: changes that say little new."""
    x, flux, sigma, controls, continuum, breaks, side = spectrum
    if rng.random() < 0.5:
        controls = controls._replace(side=side)
    low, high = (rng.uniform(0, 0.02, 2) * len(x) * (rng.random(2) < 0.6)).astype(int)
    size = 2 if rng.random() < 0.65 and len(x) > 100 else 1

    def changed(values):
        if values is None:
            return None
        kept = values[low : len(x) - high]
        return kept[: len(kept) // size * size].reshape(-1, size).mean(axis=1).astype(values.dtype)

    controls = controls._replace(scale=changed(controls.scale), anchors=changed(controls.anchors))
    return Simulated(*map(changed, (x, flux, sigma)), controls, changed(continuum), breaks, side)


def make_chunk(seed, number, size):
    """Some examples, stacked. They depend on the seed and the number alone."""
    rng, made = np.random.default_rng([seed, number]), []
    draw = partial(simulate, rng, _DRILLS)
    while len(made) < size:
        first, found = draw(), rng.random(GROUP - 1) < _FOUND
        spectra = first, nudged(first, rng), *(draw() for _ in range(GROUP - 2))
        group = list(map(example, spectra, [found[0], *found]))
        if all(group):
            nodes = group[0]["places"]
            for one in group:  # only the twin's are used
                one["places"] = np.float32(np.interp(one["places"], nodes, np.arange(CELLS)))
            made += group
    return {name: np.stack([one[name] for one in made]) for name in made[0]}
