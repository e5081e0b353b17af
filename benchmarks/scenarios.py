"""Simulated spectra with a known continuum, which Chebyshev1D(4) can fit exactly.

Each has a quartic continuum near 1 on [-1, 1], Gaussian noise of 0.02, and one kind of feature.
`h_alpha` and `five_lines` are apart: there the lines belong to the model.
"""

from typing import NamedTuple

import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D
from numpy.polynomial import Chebyshev

NOISE = 0.02


def _bell(t):
    return np.exp(-0.5 * t**2)


def _cauchy(t):
    return 1 / (1 + t**2)


# How many lines, the range of their widths, the range of their heights, and their profile.
_LINES = {
    "emission": (20, (0.003, 0.012), (0.05, 2), _bell),
    "dense_emission": (60, (0.003, 0.008), (0.05, 2), _bell),
    "broad": (4, (0.02, 0.05), (0.2, 1.5), _bell),
    "forest": (120, (0.001, 0.004), (0.03, 2), _bell),
    "mixed": (40, (0.002, 0.008), (0.04, 0.8), _bell),
    "edge": (8, (0.003, 0.01), (0.05, 1), _bell),
    "lorentzian": (12, (0.002, 0.006), (0.1, 1.5), _cauchy),
}
_SCATTERED = {"spikes": 0.05, "one_sided_45": 0.45, "one_sided_65": 0.65}  # the share of points hit
NAMES = ("clean", "spikes", *list(_LINES)[:-1], "one_sided_45", "one_sided_65", "lorentzian")
SIDES = dict.fromkeys(NAMES, "above") | {"clean": "both", "mixed": "both", "forest": "below"}


class Scenario(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    continuum: np.ndarray
    features: np.ndarray

    def error(self, curve):
        """The RMS distance of a curve from the continuum, in units of the noise."""
        return np.sqrt(np.mean((curve - self.continuum) ** 2)) / NOISE

    def oracle(self):
        """Least squares on the pixels known to be clean, with the features taken out."""
        clean = np.abs(self.features) < NOISE / 2
        return Chebyshev.fit(self.x[clean], (self.y - self.features)[clean], 4)(self.x)


def make(name, seed, n=2000):
    rng = np.random.default_rng(seed)
    x = np.linspace(-1, 1, n)
    continuum = Chebyshev([1, *rng.uniform(-0.15, 0.15, 4)])(x)
    features = np.zeros(n)
    if name in _SCATTERED:
        hit = np.flatnonzero(rng.random(n) < _SCATTERED[name])
        spikes = name == "spikes"
        features[hit] = rng.exponential(0.5, len(hit)) if spikes else rng.uniform(0.1, 1, len(hit))
    elif name != "clean":
        count, widths, heights, profile = _LINES[name]
        for _ in range(count):
            shape = profile((x - rng.uniform(-1, 1)) / rng.uniform(*widths))
            height = np.exp(rng.uniform(*np.log(heights)))
            features += (rng.choice([-1, 1]) if name == "mixed" else 1) * height * shape
    if name == "forest":  # the lines are optical depths
        features = continuum * np.expm1(-features)
    if name == "edge":
        features += _bell((x - 1) / 0.06)
    return Scenario(x, continuum + features + NOISE * rng.normal(size=n), continuum, features)


def h_alpha(seed, widths=(1.5, 3)):
    """H-alpha and [N II] on 300 pixels: a fair first guess, x, y and the true model.

    H-alpha is 10 to 1,000 times the continuum's photon noise, and 2% of the pixels have spikes.
    ``widths`` is the range of the lines' sigma, in Angstrom; a pixel is half of one.
    """
    rng = np.random.default_rng(seed)
    x = np.linspace(6500, 6650, 300)
    peak, width, ratio = 100 * 10 ** rng.uniform(0, 2), rng.uniform(*widths), rng.uniform(0.2, 0.8)
    truth, guess = Const1D(100), Const1D(rng.uniform(90, 110))
    for height, centre in (ratio / 3, 6548.05), (1, 6562.8), (ratio, 6583.45):
        truth += Gaussian1D(peak * height, centre, width)
        guess += Gaussian1D(
            peak * height * rng.uniform(0.7, 1.3),
            rng.normal(centre, 0.5),
            width * rng.uniform(0.8, 1.25),
        )
    y = rng.normal(truth(x), np.sqrt(truth(x)))
    y += rng.uniform(100, 1000, 300) * (rng.random(300) < 0.02)
    return guess, x, y, truth


def five_lines(seed, skew=0.0, spikes=0.02):
    """H-alpha, [N II] and [S II] on 320 pixels, with one velocity and width, and noise of 1.

    ``skew`` is H-alpha's Gauss-Hermite h3. It gives a tied first guess, x, y and the true heights.
    """
    rng, x = np.random.default_rng(seed), np.arange(6480.0, 6800)
    heights = np.array([300, 60, 20, 18, 14])
    centres = np.array([6564.6, 6585.3, 6549.9, 6718.3, 6732.7])
    t = (x - centres[:, None]) / 2
    y = 10 + heights @ _bell(t) + skew * 300 * _bell(t[0]) * (2 * t[0] ** 3 - 3 * t[0]) / 3**0.5
    y += rng.normal(size=320) + rng.uniform(20, 200, 320) * (rng.random(320) < spikes)
    guess = Gaussian1D(250, centres[0] + 0.3, 2.2)
    for height, centre in zip(heights[1:], centres[1:], strict=True):
        ties = {
            "mean": lambda m, ratio=centre / centres[0]: m.mean_0.value * ratio,
            "stddev": lambda m: m.stddev_0.value,
        }
        guess += Gaussian1D(0.8 * height, centre, 2.2, tied=ties)
    return guess + Const1D(10), x, y, heights
