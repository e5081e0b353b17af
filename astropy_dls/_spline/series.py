"""Short polynomials, which beat any spline where they fit, averaged in by their evidence."""

from functools import lru_cache
from typing import Any

import numpy as np

_DEGREE = 7  # a higher one swings at the ends, where a spline does not


@lru_cache(4)
def _basis(size: int) -> tuple[Any, ...]:
    """Legendre polynomials at the cells, their products, and a table for running sums."""
    terms = np.polynomial.legendre.legvander((2 * np.arange(size) + 1) / size - 1, _DEGREE)
    products = (terms[:, :, None] * terms[:, None]).reshape(size, -1)
    return terms, products, np.tri(_DEGREE + 1), np.eye(_DEGREE + 1)


def add_polynomials(xp: Any, allowed: Any, curve: Any, level: Any, weight: Any, odds: Any) -> Any:
    """The mean of a curve and of polynomials of each degree, in asinh(flux) and in the flux.

    Each is fitted to the same weighted levels, and counts by a power of its likelihood over that
    of the curve. ``odds`` is from the network: for each spectrum, the log prior of either form, the
    price of a term, and that power. The arrays are in double precision.
    """
    terms, products, upto, identity = map(xp.asarray, _basis(curve.shape[1]))
    weight = weight / weight.sum(1)[:, None]
    gain = xp.stack([xp.ones_like(curve), xp.cosh(curve)], 1)
    target = xp.stack([level, xp.sinh(curve) + gain[:, 1] * (level - curve)], 1)
    weights = weight[:, None] / gain**2
    weights, total = weights / weights.sum(2)[..., None], weights.sum(2)[..., None]

    normal = (weights @ products).reshape(len(curve), 2, _DEGREE + 1, -1) + 1e-13 * identity
    inverse = xp.linalg.inv(xp.linalg.cholesky(normal))
    parts = inverse @ ((weights * target) @ terms)[..., None]  # along orthonormal polynomials
    misfit = total * abs((weights * target**2).sum(2)[..., None] - (upto @ parts**2)[..., 0])

    own = (weight * (level - curve) ** 2).sum(1) + 1e-18
    independent = 1 / (weight**2).sum(1)
    lost = independent[:, None, None] / 2 * xp.log(misfit / own[:, None, None] + 1e-3)
    price, power = 1 + odds[:, 2, None, None], 0.5 * xp.exp(xp.tanh(odds[:, 3, None, None]) * 2)
    logs = 2 + 4 * odds[:, :2, None] - price * (upto.sum(1) - 4) - power * lost
    shares = xp.exp(logs.clip(-300, 300)) * allowed[:, None, None] + 1e-140
    each = shares.sum(2)
    means = ((shares @ upto)[:, :, None] @ (inverse * parts))[:, :, 0] @ terms.T / each[..., None]
    blend = curve + each[:, :1] * means[:, 0] + each[:, 1:] * xp.arcsinh(means[:, 1])
    return blend / (1 + each.sum(1)[:, None])
