import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from specutils import Spectrum

from astropy_dls import fit_continuum

rng = np.random.default_rng(3)
x = np.linspace(5000, 5060, 5000)
blaze = np.sinc((x - 5030) / 50) ** 2
depth = sum(
    rng.exponential(0.4) * np.exp(-0.5 * ((x - centre) / 0.06) ** 2)
    for centre in rng.uniform(5000, 5060, 200)
)
counts = rng.poisson(2e4 * blaze * np.exp(-depth))

result = fit_continuum(Spectrum(counts * u.ct, x * u.AA), lines="absorption")

plt.plot(x, counts, color="0.7", linewidth=0.5)
plt.plot(x, result.continuum.flux, label="fit")
plt.plot(x, 2e4 * blaze, "k:", label="true blaze")
plt.legend(title="Simulated")
plt.xlabel("Wavelength [Å]")
