"""The orders' curves, improved by their neighbours'.

The logarithm of a curve is a level plus a shape, and both change smoothly from order to order.
Each order is predicted from the others, and keeps as much of its own departure as orders are seen
to have beyond their errors. So where they have nothing in common, nothing changes.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._method.problems.design import Array

_SPANS = 3, 6, 12, 48  # in orders: the neighbourhoods that are tried
_FILLED = 3.0  # an order whose shape departs by this many times the usual holds a broad line
_ALIKE = 0.03  # of the flux: the most by which the shapes of one grating's orders differ
_ROUNDS = 8


class Shared(NamedTuple):
    """A row for each order, and a column for each place along it."""

    curves: Array
    errors: Array
    own: Array  # the share that each order has in its own shape
    filled: Array  # whether a broad line fills it


def share_blaze(numbers: Array, curves: Array, errors: Array, side: int) -> Shared:
    """``curves`` are logarithms. Unless lines are known to be above, they are taken to be below."""
    side, usual = side or -1, np.median(errors)
    sure, trust = 1 / (usual**2 + errors**2), np.ones((len(curves), 1))
    weights, shapes = sure, np.median(curves - curves.mean(axis=1, keepdims=True), axis=0)
    for _ in range(_ROUNDS):
        levels = _along(curves - shapes, weights)
        shapes, leverage = _predict(numbers, curves - levels, weights * trust)
        rest = curves - levels - shapes
        scatter = _scatter(rest) * leverage
        z = rest / np.hypot(scatter, errors / 2)
        trust = 1 / (1 + (np.mean(z**2, axis=1, keepdims=True) / _FILLED**2) ** 3)
        weights = sure / (1 + (np.maximum(side * z, -side * z / 2) / 1.5) ** 4)
    # Only where orders are alike does a large departure mean a line.
    alike = 1 / (1 + (max(np.median(scatter) ** 2 - usual**2, 0) / _ALIKE**2) ** 4)
    trust, calm = 1 - alike * (1 - trust), 1 - alike * (1 - trust * weights / sure)
    own, variance = _own_share(scatter, errors, calm)

    level_errors, calm = _along(errors, sure), trust
    for _ in range(_ROUNDS):
        trend, leverage = _predict(numbers, levels, calm / (usual**2 + level_errors**2))
        scatter = _scatter((levels - trend)[trust[:, 0] >= min(0.5, trust.max())])
        calm = trust / (1 + (np.maximum(side * (levels - trend), 0) / scatter / 2) ** 4)
    own_level, level_variance = _own_share(scatter * leverage, level_errors, trust)

    # Clear of its line, a filled order may lie on the quiet side of what its neighbours say.
    beyond = np.quantile(-side * (levels - trend + rest), 0.9, axis=1, keepdims=True).clip(0)
    levels = trend + own_level * (levels - trend) - side * beyond * (1 - trust)
    common = np.minimum(np.median(errors, axis=0), errors)  # unresolved lines lift all alike
    errors = np.sqrt(variance + level_variance + common**2 / 2)
    return Shared(levels + shapes + own * rest, errors, own.mean(axis=1), trust[:, 0] < 0.5)


def _along(values: Array, weights: Array) -> Array:
    return np.average(values, axis=1, weights=weights, keepdims=True)


def _scatter(rest: Array) -> Array:
    """The sigma of the departures at each place, from the smaller half."""
    scatter = np.quantile(np.abs(rest), 0.4, axis=0) / 0.524
    return uniform_filter1d(np.maximum(scatter, 1e-6), rest.shape[1] // 8 | 1)


def _own_share(scatter: Array, errors: Array, trust: Array) -> tuple[Array, Array]:
    """The share that an order keeps of its departure, and the variance that is left.

    Half of a stated variance is taken to be the order's own, and half to be common to all.
    """
    real = np.maximum(scatter**2 - np.median(errors, axis=0) ** 2 / 2, scatter**2 / 10)
    own = trust * real / (real + errors**2 / 2)
    return own, real * (1 - own)


def _predict(numbers: Array, values: Array, weights: Array) -> tuple[Array, Array]:
    """Each row from the others, by the local parabolas that do best.

    The second result is the error of a row's departure, over that of a typical row.
    """
    weights, found = np.maximum(weights / weights.max(), 1e-30), []
    for span in _SPANS:
        apart = (numbers - numbers[:, None]) / span
        powers = (apart != 0) * (1 + apart**2) ** -3 * apart ** np.arange(5)[:, None, None]
        moments = powers @ weights
        normal = np.moveaxis(moments[np.add.outer(range(3), range(3))], (0, 1), (2, 3))
        first = np.linalg.inv(normal + 1e-9 * np.eye(3) * moments[0][..., None, None])[..., 0]
        predicted = np.einsum("ijk,kij->ij", first, powers[:3] @ (values * weights))
        misses = np.abs(values - predicted)
        found.append(
            (np.sum(weights * np.log(misses + np.median(misses) + 1e-12)), predicted, first)
        )
    _, predicted, first = min(found, key=lambda trial: trial[0])
    variance = 1 + np.abs(first[..., 0]) * np.median(weights, axis=0) / 2
    return predicted, np.sqrt(np.minimum(variance / np.median(variance, axis=0), 100))
