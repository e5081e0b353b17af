import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.modeling.models import Chebyshev1D
from specutils import Spectrum

from astropy_dls import fit_continuum

x = np.linspace(6400, 6700, 300)
wavelength = x[:, None, None]
row, column = np.mgrid[-7:8, -7:8]
radius = np.hypot(row, column)
stars = np.exp(-radius / 5) * (wavelength / 6500) ** -2
line = np.exp(-0.5 * ((wavelength - 6563 - column) / 4) ** 2)
gas = np.exp(-((radius - 4) ** 2)) * line
flux = np.random.default_rng(0).normal(stars + gas, 0.02)

cube = Spectrum(flux * u.Jy, x * u.AA, spectral_axis_index=0)
result = fit_continuum(cube, Chebyshev1D(1))

near = abs(x - 6563) < 20
maps = {
    "Continuum [Jy]": result.continuum.data[near].mean(axis=0),
    "Line [Jy]": result.subtracted.data[near].mean(axis=0),
    "Continuum / truth": (result.continuum.data / stars)[near].mean(axis=0),
}
figure, panels = plt.subplots(1, 3)
for panel, (title, image) in zip(panels, maps.items(), strict=True):
    figure.colorbar(panel.imshow(image), location="bottom")
    panel.set(title=title, xticks=[], yticks=[])
