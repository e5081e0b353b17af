import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from specutils import Spectrum

from astropy_dls import fit_continuum

rng = np.random.default_rng(0)
x = np.linspace(6300, 6800, 2000)
depth = sum(
    rng.exponential(0.15) * np.exp(-0.5 * ((x - centre) / 0.6) ** 2)
    for centre in rng.uniform(6300, 6800, 150)
)
h_alpha = np.exp(-0.5 * ((x - 6563) / 6) ** 2)
nights = [
    rng.normal(np.exp(-depth) + height * h_alpha, 0.01)
    * (x / 6500) ** rng.normal(0, 4)
    for height in (0, 0.1, 0.2, 0.3, 0.4)
]

result = fit_continuum(
    [Spectrum(flux * u.Jy, x * u.AA) for flux in nights], template="median"
)

for night in result.normalized:
    plt.plot(x, night.flux - result.normalized[0].flux, linewidth=0.5)
plt.gca().set(
    title="Each night less the first",
    xlabel="Wavelength [Å]",
    ylabel="Normalised flux",
)
