"""Normalised stellar spectra from the reference data, on a known continuum with noise of 0.01."""

import numpy as np
from astropy.modeling.models import Chebyshev1D

FILES = {"O": "TLUSTY_*", "A": "ATLAS9_*", "Sun": "UVES_Sun-*"}


def cases(reference, name, seeds):
    x, flux = np.loadtxt(next((reference / "data" / "normalized").glob(FILES[name]))).T
    if name == "Sun":
        wanted = np.flatnonzero((x >= 5000) & (x <= 5600))[::3]
        x, flux = x[wanted], flux[wanted]
    continuum = np.polynomial.Chebyshev([1, -0.25, 0.08, 0.03, -0.02], domain=x[[0, -1]])(x)
    for seed in range(seeds):
        yield x, np.random.default_rng(seed).normal(flux * continuum, 0.01), continuum


def percent(curve, continuum):
    return 100 * np.sqrt(np.mean((curve / continuum - 1) ** 2))


def error(fitter, x, y, continuum):
    """The RMS relative error of a quartic continuum, in percent."""
    return percent(fitter(Chebyshev1D(4), x, y)(x), continuum)
