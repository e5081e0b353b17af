"""The classical weight functions, of e = residual / (tune * scale)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..problems import Array


class Loss(NamedTuple):
    weight: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # the derivative of psi(e) = e * weight(e)
    tune: float  # for 95% efficiency on Gaussian noise, as in GSL


LOSSES = {
    "bisquare": Loss(
        lambda e: np.maximum(1 - e**2, 0) ** 2,
        lambda e: np.maximum(1 - e**2, 0) * (1 - 5 * e**2),
        4.685,
    ),
    "cauchy": Loss(lambda e: 1 / (1 + e**2), lambda e: (1 - e**2) / (1 + e**2) ** 2, 2.385),
    "fair": Loss(lambda e: 1 / (1 + np.abs(e)), lambda e: 1 / (1 + np.abs(e)) ** 2, 1.4),
    "huber": Loss(lambda e: 1 / np.maximum(np.abs(e), 1), lambda e: 1.0 * (np.abs(e) <= 1), 1.345),
    "welsch": Loss(lambda e: np.exp(-(e**2)), lambda e: (1 - 2 * e**2) * np.exp(-(e**2)), 2.985),
    "ols": Loss(np.ones_like, np.ones_like, 1.0),
}
WEIGHTS = (*LOSSES, "l1")
_TUNE_RANGE = 0.01, 1e4


def efficiency_of(loss: Loss, tune: float) -> float:
    """The asymptotic efficiency on Gaussian noise: E[z psi]^2 / E[psi^2]."""

    def mean(power: int) -> float:
        def integrand(z: float) -> float:
            return z**2 * float(loss.weight(np.array(z / tune))) ** power * np.exp(-(z**2) / 2)

        kink = [tune] if tune < 12 else None
        return np.sqrt(2 / np.pi) * scipy.integrate.quad(integrand, 0, 12, points=kink)[0]

    return mean(1) ** 2 / mean(2)


def tune_for(name: str, efficiency: float) -> float:
    """The tuning constant that gives an efficiency."""
    loss = LOSSES[name]
    low, high = (efficiency_of(loss, tune) for tune in _TUNE_RANGE)
    if not low < efficiency < high:
        raise ValueError(
            f"the efficiency of '{name}' lies between {low:.3g} and 1; {efficiency} is out of reach"
        )
    return scipy.optimize.brentq(lambda t: efficiency_of(loss, t) - efficiency, *_TUNE_RANGE)
