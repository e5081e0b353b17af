import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.modeling.models import Gaussian1D
from specutils import Spectrum

from astropy_dls import fit_continuum

rng = np.random.default_rng(0)
x = np.linspace(5000, 7000, 3000)
ripple = 1 + 0.05 * np.sin(2 * np.pi * x / 400)
lines = Gaussian1D(0.5, 5500, 20) + Gaussian1D(0.3, 6400, 20)
spectrum = Spectrum(rng.normal(ripple + lines(x), 0.02) * u.Jy, x * u.AA)

scales = {"Too small": 20 * u.AA, "Default": None, "Too large": 1000 * u.AA}
_, panels = plt.subplots(3, sharex=True, figsize=(8, 6))
for panel, (name, scale) in zip(panels, scales.items(), strict=True):
    with warnings.catch_warnings(record=True, action="always") as fit_warnings:
        result = fit_continuum(spectrum, scale=scale)
    panel.plot(x, spectrum.flux, color="0.7", linewidth=0.5)
    panel.plot(x, result.continuum.flux, x, ripple, "k:")
    panel.set_title(
        f"{name}: {result.scale:.0f}" + ", warns" * bool(fit_warnings)
    )
panels[-1].set_xlabel("Wavelength [Å]")
