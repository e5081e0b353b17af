import numpy as np
from astropy import units as u
from specutils import Spectrum

from astropy_dls import fit_continuum

x = np.linspace(1000, 2400, 2000)
water = sum(
    depth * np.exp(-(((x - centre) / half) ** 4))
    for centre, half, depth in [(1135, 25, 0.6), (1400, 60, 4), (1880, 90, 4)]
)
flux = np.random.default_rng(0).normal(
    (x / 1000) ** -2 * np.exp(-water), 0.005
)

fit_continuum(
    Spectrum(flux * u.Jy, x * u.nm), exclude_regions="telluric"
).plot()
