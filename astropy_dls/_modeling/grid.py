"""Models that mix neighbouring points, such as a line convolved with an instrument's profile.

These are evaluated as astropy's fitters would: on all the coordinates, in the given shape and
order. The points that are wanted are selected afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from astropy.modeling.core import CompoundModel, Model

from .._core.problems import Array, CurveProblem
from .data import Axes, Grid
from .tree import ARITHMETIC, Inputs

Function = Callable[[Inputs, Array], Array]

_SAME = 1e-6  # of the model's peak: more than rounding, or a loop's tolerance, could explain


def is_pointwise(model: Model) -> bool:
    """Whether it is known that each value hangs on its own coordinates alone."""
    if isinstance(model, CompoundModel):
        plain = model.op in (*ARITHMETIC, "|", "&")
        return plain and is_pointwise(model.left) and is_pointwise(model.right)
    return getattr(model.evaluate, "__module__", "").startswith("astropy.modeling.")


def on_grid(model: Model, function: Function, axes: Axes, params: Array) -> "OnGrid | None":
    """A model's function on the whole grid, if the model mixes neighbouring points."""
    if axes.grid is None or is_pointwise(model) or not _mixes_points(function, axes, params):
        return None
    return OnGrid(function, axes.grid)


def _mixes_points(function: Function, axes: Axes, params: Array) -> bool:
    """Whether a function gives some points other values when they are on their own."""
    assert axes.grid is not None
    rng = np.random.default_rng(0)
    whole = OnGrid(function, axes.grid)
    some = rng.permutation(len(axes.grid.places))[: len(axes.grid.places) // 2 + 1]
    inputs = tuple(array[some] for array in axes.inputs)
    # An amplitude or a width of zero would hide the mixing, and so would a line that is far off.
    trials = [params, np.where(params == 0, 1.0, params)]
    for place in np.flatnonzero(params == 0):
        trials.append(trials[1].copy())
        trials[-1][place] = np.median(axes.inputs[0])
    for trial in trials:
        try:
            expected = whole(inputs, trial)[some]
        except Exception:  # the points that were left out may be outside its domain
            continue
        try:
            found = function(inputs, trial)
        except Exception:  # it holds a template or a matrix of the grid's size
            return True
        peak = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        if not np.allclose(found, expected, 0, _SAME * peak, equal_nan=True):
            return True
    return False


@dataclass(frozen=True)
class OnGrid:
    """A function of the whole grid, at some of its points. Their coordinates are ignored."""

    function: Function
    grid: Grid

    def __call__(self, inputs: Inputs, params: Array) -> Array:
        return self.function(self.grid.inputs, params).reshape(-1)[self.grid.places]

    def take(self, rows: Array) -> "OnGrid":
        return OnGrid(self.function, self.grid._replace(places=self.grid.places[rows]))


@dataclass(frozen=True)
class GridProblem(CurveProblem):
    function: OnGrid

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), function=self.function.take(rows))
