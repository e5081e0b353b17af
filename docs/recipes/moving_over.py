import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.modeling.fitting import FittingWithOutlierRemoval, LinearLSQFitter
from astropy.modeling.models import Chebyshev1D, Gaussian1D
from astropy.stats import sigma_clip
from specutils import Spectrum
from specutils.fitting import fit_generic_continuum

from astropy_dls import DLSFitter, fit_continuum

rng = np.random.default_rng(0)
x = np.linspace(4000, 7000, 2000)
lines = sum(
    Gaussian1D(rng.exponential(0.5), rng.uniform(4000, 7000), 8)(x)
    for _ in range(60)
)
y = rng.normal(1 + lines, 0.02)
model, spectrum = Chebyshev1D(3), Spectrum(y * u.Jy, x * u.AA)

# Before
clipper = FittingWithOutlierRemoval(LinearLSQFitter(), sigma_clip)
clipped, mask = clipper(model, x, y)
generic = fit_generic_continuum(spectrum, fitter=LinearLSQFitter())
# After
fitter = DLSFitter(refine=True)
fitted, mask = fitter(model, x, y), fitter.fit_info.mask
result = fit_continuum(spectrum)

plt.figure(layout="constrained")
plt.plot(x, y, color="0.8", linewidth=0.5)
plt.plot(x, generic(x * u.AA), label="fit_generic_continuum")
plt.plot(x, clipped(x), label="sigma clipping")
plt.plot(x, fitted(x), label="DLSFitter")
plt.plot(x, result(x * u.AA), "--", label="fit_continuum")
plt.ylim(0.9, 1.6)
plt.legend(title="Simulated; the continuum is 1", bbox_to_anchor=(1, 1))
