"""Simulated observations whose true lines are known, for the errors of line measurements.

It shares no code with the simulator in ``training/``.
"""

from itertools import product

import numpy as np
from scipy.special import voigt_profile

PIXELS = 4000
# The number of lines, their half widths in pixels, their heights, and the Lorentzian share of that.
OBJECTS = {
    "hot star": (5, (15, 40), (-0.9, -0.3), 0.7),
    "cool star": (350, (1.2, 2), (-0.7, -0.01), 0.1),
    "nebula": (20, (1.5, 2.5), (0.1, 12), 0.0),
    "quasar": (5, (15, 35), (0.2, 1.5), 0.3),
}
RESPONSES = {
    "slope": lambda t, rng: np.exp(rng.uniform(-1.5, 1.5) * t),
    "grating": lambda t, rng: np.sinc(rng.uniform(0.8, 1.1) * (t - rng.uniform(0.4, 0.6))) ** 2,
    "coating": lambda t, rng: (1.5 - t) * (1 + 0.02 * np.cos(rng.uniform(15, 30) * t**1.2)),
}
CASES = list(product(OBJECTS, RESPONSES, (20, 60, 200)))


def make(name, response, snr, seed):
    """The wavelengths, flux, errors, continuum and true normalised flux. ``snr`` is at the peak."""
    rng = np.random.default_rng([seed, CASES.index((name, response, snr))])
    count, halves, heights, damped = OBJECTS[name]
    pixel, total = np.arange(PIXELS), np.zeros(PIXELS)
    for half, height in np.geomspace(*np.transpose([halves, heights]), count):
        widths = (1 - damped) * half / 1.177, damped * half
        profile = voigt_profile(pixel - rng.uniform(0, PIXELS), *widths)
        total += height * profile / voigt_profile(0, *widths)
    lines = np.exp(total) if heights[0] < 0 else 1 + total
    continuum = RESPONSES[response](pixel / PIXELS, rng)
    continuum *= snr**2 / continuum.max()
    sigma = np.sqrt(continuum * lines + 9)  # with a read noise of 3
    return 4000 + 0.8 * pixel, rng.normal(continuum * lines, sigma), sigma, continuum, lines
