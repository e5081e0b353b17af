import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Linear1D, Lorentz1D

from astropy_dls import DLSFitter

x = np.linspace(467, 470.5, 500)
neighbours = Lorentz1D(30, 467.66, 0.06) + Lorentz1D(45, 469.93, 0.06)
line = Lorentz1D(100, 468.6, 0.6)
y = np.random.default_rng(5).normal(line(x) + neighbours(x) + 15, 1.5)
y[[140, 300]] -= 25  # two misfires

guess = Lorentz1D(80, 468.5, 0.4) + Linear1D(0, 10)
fits = {
    "all three lines": TRFLSQFitter()(guess + neighbours, x, y),
    "DLS, one line": DLSFitter(refine=True)(guess, x, y),
}

plt.plot(x, y, ".", color="0.7", markersize=3)
for name, fitted in fits.items():
    plt.plot(x, fitted(x), label=f"{name}: {fitted.fwhm_0.value:.3f} nm")
plt.legend(title="Simulated; FWHM 0.600 nm")
plt.xlabel("Wavelength [nm]")
