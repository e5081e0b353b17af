import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from specutils import Spectrum

from astropy_dls import fit_continuum

x = np.linspace(4820, 4900, 2000)
blaze = np.sinc((x - 4862) / 70) ** 2  # from a flat field, in any unit
h_beta = 1 - 0.5 * np.exp(-0.5 * ((x - 4861) / 9) ** 2)
order = Spectrum(
    np.random.default_rng(0).poisson(1e4 * blaze * h_beta) * u.ct, x * u.AA
)

result = fit_continuum(order, response=blaze)

plt.plot(x, order.flux, color="0.7", linewidth=0.5)
plt.plot(x, result.continuum.flux, x, 1e4 * blaze, "k:")
plt.gca().set(
    title="One order, with its blaze given",
    xlabel="Wavelength [Å]",
    ylabel="Counts",
)
