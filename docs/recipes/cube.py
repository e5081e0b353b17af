import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.modeling.models import Chebyshev1D
from specutils import Spectrum

from astropy_dls import fit_continuum

x = np.linspace(6400, 6700, 300)
row, column = np.mgrid[-7:8, -7:8][:, None]
radius = np.hypot(row, column)
stars = np.exp(-radius / 5) * (x[:, None, None] / 6500) ** -2
gas = np.exp(-((radius - 4) ** 2)) * np.exp(-0.5 * ((x[:, None, None] - 6563 - column) / 4) ** 2)
flux = np.random.default_rng(0).normal(stars + gas, 0.02) * u.Jy

cube = Spectrum(flux, x * u.AA, spectral_axis_index=0)
result = fit_continuum(cube, Chebyshev1D(1), scheduler="threads")

_, (left, right) = plt.subplots(1, 2)
left.imshow(result.continuum.data.mean(axis=0))
right.imshow(result.subtracted.data.sum(axis=0))
left.set_title("Simulated cube: continuum")
right.set_title("Line")
