"""Many equal values: padding, saturation or dead pixels, unless they are the data."""

import numpy as np

from ..problems import Array, Sample

# A pile is one value shared by this much of the data, and so many times more often than the
# values next to it.
_SHARE, _EXCESS = 0.02, 5
# White noise crosses its curve at every second point, and resampled noise at no fewer than this
# share of them. Fewer crossings in all than the second number are no evidence.
_CROSSING, _CROSSINGS = 0.15, 20


def repeated_values(sample: Sample) -> Array:
    """The values that are piled up, the commonest first."""
    levels, counts = sample.levels
    if counts.max() < max(_SHARE * counts.sum(), _EXCESS):
        return levels[:0]
    beside = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    piled = (counts >= _SHARE * counts.sum()) & (counts >= _EXCESS * beside)
    return levels[piled][np.argsort(-counts[piled], kind="stable")]


def could_be_padding(piled: Array, crossings: int) -> bool:
    """Whether the other points, crossing a curve so often, are noise in regions of their own.

    Outliers among exact data, and lines without noise, cross it no more often than they begin or
    end.
    """
    edges = np.count_nonzero(piled[1:] != piled[:-1])
    return bool(crossings - edges > max(_CROSSING * np.count_nonzero(~piled), _CROSSINGS))


def is_padding(value: float, piled: Array, rest: Sample, residuals: Array, near: float) -> bool:
    """Whether a pile only fills the space around the measurements, given the fit to those.

    Its value must be zero, or not ``near`` to them: it could be a level on which noise broke out.
    """
    above = residuals > 0
    distances = np.abs(rest.values - value) * (1 if rest.weights is None else rest.weights)
    return could_be_padding(piled, np.sum(above[1:] != above[:-1])) and bool(
        value == 0 or np.median(distances) > near
    )
