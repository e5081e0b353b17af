"""The data and the user's controls, on the coordinate in which the curve is smooth."""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from .._method.problems.noise import noise_floor
from .._method.problems.sample import Sample
from .noise import noise_lag, resolving_lag
from .summaries import quantile, running_median

# There are this many cells for each root of the points, within these limits. More would give the
# levels of a long spectrum too few clean points, and cost time.
_CELLS, _FEWEST, _MOST = 4.0, 128, 1024
_CELLS_PER_SCALE = 8
FEWEST_POINTS = 4  # in a scale
MOST_SCALES = 2000  # in the range: the spline and its covariance grow with them
_DECADES = 30  # points that span this factor in x, and crowd at its low end, are smooth in log x
_STEEP = 1e4  # values that span more than this factor have noise and digits in proportion
# Of the values: the least noise at which the chain has digits to spare, and that taken for a curve
# with none, whose bends within a cell would otherwise be features.
_RESOLVED, _NOISELESS = 1e-7, 3e-3


class Controls(NamedTuple):
    """What the user knows."""

    side: int = 0  # on which features lie: 1 above, -1 below, 0 either
    scale: Array | None = None  # in x, at each point
    breaks: Array | None = None  # sorted places in x
    anchors: Array | None = None  # the points that are known to be on the curve
    straight: bool = False  # the curve can have no shape within so short a range


class Ruler(NamedTuple):
    """From x to a coordinate ``t`` that counts cells, and back."""

    logarithmic: bool
    origin: float
    step: float

    def t(self, x: Array) -> Array:
        return (np.log(x / self.origin) if self.logarithmic else x - self.origin) / self.step

    def x(self, t: Array) -> Array:
        if self.logarithmic:
            return self.origin * np.exp(t * self.step)
        return self.origin + t * self.step


class Points(NamedTuple):
    x: Array
    t: Array
    ruler: Ruler
    n_cells: int
    values: Array
    unit: float  # of the values
    given: Array  # the errors, up to a factor
    floor: Array  # under the noise
    lag: int  # points this far apart have independent noise
    controls: Controls  # on t


def longest_lag(x: Array, controls: Controls) -> int:
    """What is smooth over more points than this is a wave that the scale asks for, not noise."""
    if controls.scale is None:
        return len(x)
    return int(np.median(controls.scale) / np.ptp(x) * len(x) / 16)


def lay_out(sample: Sample, controls: Controls) -> Points:
    (x,), few = sample.inputs, slice(None, None, len(sample.values) // 1000 + 1)
    unit = (
        float(quantile(np.abs(sample.values[few]), 0.75))
        or float(np.abs(sample.values).max())
        or 1.0
    )
    values = (sample.values / unit).clip(-1e30, 1e30)
    given = (
        np.ones(len(x))
        if sample.weights is None
        else quantile(sample.weights[few]) / sample.weights
    )

    level = running_median(values[few], 15, level_ends=True)
    steep = level.max() > _STEEP * level.min() > 0
    size = (
        np.exp(np.interp(np.arange(len(x)), np.arange(len(x))[few], np.log(level)))
        if steep
        else 1.0
    )
    if sample.weights is None:
        given *= size

    logarithmic = bool(x[-1] > _DECADES * x[0] > 0 and np.median(x) < x[-1] / 4)
    span = float(Ruler(logarithmic, x[0], 1.0).t(x[-1]))
    wanted = min(max(_CELLS * len(x) ** 0.5, _FEWEST), _MOST)
    cell = max(int(len(x) / wanted), 1)
    wanted *= min(cell // resolving_lag(values, cell), 4)
    scale, longest = controls.scale, longest_lag(x, controls)
    if scale is not None:
        scale = scale / (x if logarithmic else 1) / span
        wanted = max(wanted, _CELLS_PER_SCALE / np.median(scale))
    count = int(min(wanted, max(len(x) // 2, min(len(x), 32))))
    ruler = Ruler(logarithmic, x[0], span / count)

    breaks = controls.breaks
    if breaks is not None:  # one with no point between it and the next, or an end, frees nothing
        after = x.searchsorted(breaks)
        breaks = ruler.t(breaks[(np.diff(after, prepend=0) > 0) & (breaks < x[-1])])
    controls = controls._replace(scale=None if scale is None else scale * count, breaks=breaks)
    lag = noise_lag(values)
    least = _RESOLVED if lag else _NOISELESS
    floor = np.maximum(noise_floor(sample.quantum) / unit, least * (size if steep else given))
    return Points(
        x, ruler.t(x), ruler, count, values, unit, given, floor, max(min(lag, longest), 1), controls
    )
