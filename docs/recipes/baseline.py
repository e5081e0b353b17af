import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.fitting import LinearLSQFitter
from astropy.modeling.models import Gaussian1D, Polynomial1D

from astropy_dls import DLSFitter, MEstimatorFitter

x = np.linspace(0, 10, 600)
lines = Gaussian1D(1, 2.5, 0.25) + Gaussian1D(2, 5, 0.3)
lines += Gaussian1D(1.3, 7.3, 0.25)
y = np.random.default_rng(4).normal(lines(x), 0.04)

plt.plot(x, y, ".", color="0.7", markersize=3)
for name, fitter in [
    ("least squares", LinearLSQFitter()),
    ("Lorentzian estimator", MEstimatorFitter("cauchy")),
    ("DLS", DLSFitter()),
]:
    plt.plot(x, fitter(Polynomial1D(4), x, y)(x), label=name)
plt.legend(title="Simulated; the baseline is 0")
