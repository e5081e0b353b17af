"""Derivatives by central differences, with steps that suit each parameter's own scale."""

from collections.abc import Callable

import numpy as np

from .design import EPS, Array

# A step is right when the second difference is under _CURVED of the first, which leaves a
# truncation error of its square, and the first is over _RESOLVED rounding errors.
_CURVED, _RESOLVED = 3e-4, 1e8
_FIRST_STEP, _TRIES = 1e-5, 8
# The relative error of such derivatives, with some room.
ACCURACY = 3e-7


def differentiate(
    function: Callable[[Array], Array], params: Array, steps: Array | None = None
) -> Array:
    """The derivative of a function along each parameter, a row each.

    ``steps`` remembers the steps from one call to the next; zeros in it are not yet known.
    """
    centre = function(params)
    noise = 4 * EPS * _peak(centre)
    steps = np.zeros(len(params)) if steps is None else steps
    rows = np.zeros((len(params), *centre.shape))
    for j, value in enumerate(params):
        step, may_grow = steps[j] or _FIRST_STEP * (abs(value) or 1.0), True
        above, below = params.copy(), params.copy()
        for _ in range(_TRIES):
            step = max(step, 8 * EPS * abs(value))
            above[j], below[j] = value + step, value - step
            up, down = function(above) - centre, function(below) - centre
            rows[j] = up - down
            first, second = _peak(rows[j]), _peak(up + down)
            rows[j] /= above[j] - below[j]
            if not np.isfinite(first):  # at the edge of the model's domain
                rows[j] = np.nan_to_num(np.where(np.isfinite(up), up, -down) / step, posinf=0)
                if not may_grow:
                    break
                step, may_grow = step / 100, False
            elif second > _CURVED * first + 8 * noise:
                step, may_grow = step * max(_CURVED / 4 * first / second, 1e-3), False
            elif may_grow and first < _RESOLVED * noise and second < _CURVED / 30 * first + noise:
                if first == 0 and value != 0 and step > abs(value):
                    break
                step *= 10 * _RESOLVED * noise / max(first, 1e5 * noise)
            else:
                steps[j] = step
                break
    return rows


def _peak(values: Array) -> float:
    return float(np.abs(values).max())
