import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from scipy.ndimage import gaussian_filter1d
from specutils import Spectrum

from astropy_dls import fit_continuum

rng = np.random.default_rng(0)
x = np.linspace(5000, 6000, 2000)
lines = gaussian_filter1d(np.exp(-(rng.exponential(0.15, len(x)) ** 1.2)), 2)
template = Spectrum(
    lines * u.one, x * u.AA
)  # a model, at the resolution of the data
truth = 3 + np.sin(x / 400)
flux = rng.normal(truth * np.interp(x / (1 + 80 / 299792), x, lines), 0.015)
star = Spectrum(flux * u.Jy, x * u.AA)

result = fit_continuum(star, template=template)

plt.plot(x, flux, color="0.7", linewidth=0.5)
plt.plot(x, result.continuum.flux, x, truth, "k:")
plt.gca().set(
    title=f"Velocity {result.velocity:.0f}",
    xlabel="Wavelength [Å]",
    ylabel="Flux [Jy]",
)
