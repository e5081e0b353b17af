import numpy as np
from astropy import units as u
from astropy.modeling.models import BlackBody, Const1D

from astropy_dls import DLSFitter, plot_fit

rng = np.random.default_rng(7)
x = np.linspace(200, 900, 2000) * u.nm
per_nm = u.Unit("W / (m2 nm sr)")
planck = BlackBody(8200 * u.K, scale=1 * per_nm)(x)
lines = sum(
    rng.exponential(500) * np.exp(-0.5 * ((x.value - centre) / 0.8) ** 2)
    for centre in rng.uniform(200, 900, 80)
)
y = rng.normal(1000 * planck / planck.max() + lines + 60, 8) * u.ct

# Counts may be per wavelength or per frequency: the unit of scale says which.
model = BlackBody(5000 * u.K, scale=1 * per_nm) + Const1D()
fitter = DLSFitter(outliers="above", calc_uncertainties=True)
fitted = fitter(model, x, y)

found = fitted.temperature_0
figure = plot_fit(fitted, x, y, fitter.fit_info)
figure.suptitle(f"Simulated 8200 K: {found.value:.0f} ± {found.std:.0f} K")
