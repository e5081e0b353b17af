import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from specutils import SpectrumCollection

from astropy_dls import fit_continuum

rng = np.random.default_rng(0)
centres = 6563 * 90 / np.arange(95, 84, -1)[:, None]
x = centres + np.linspace(-45, 45, 1500)
blaze = 2e4 * np.sinc((x - centres) / 80) ** 2
h_alpha = 1 - 0.6 / (1 + ((x - 6563) / 8) ** 2)
depth = sum(
    rng.exponential(0.3) * np.exp(-0.5 * ((x - centre) / 0.12) ** 2)
    for centre in rng.uniform(x.min(), x.max(), 300)
)
counts = rng.poisson(blaze * h_alpha * np.exp(-depth))

orders = SpectrumCollection(counts * u.ct, x * u.AA)
with warnings.catch_warnings(record=True, action="always") as fit_warnings:
    result = fit_continuum(orders, lines="absorption")
print(*[warning.message for warning in fit_warnings])
merged = result.merged()

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5))
top.plot(x.T, counts.T, color="0.7", linewidth=0.5)
top.plot(x.T, result.continuum.flux.T, "C0")
top.plot(x.T, blaze.T, "k:")
top.set(title="Simulated orders", ylabel="Counts")
bottom.plot(merged.wavelength, merged.flux, color="0.7", linewidth=0.5)
bottom.plot(x.T, h_alpha.T, "k:")
bottom.set(title="Merged", xlabel="Wavelength [Å]")
