import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import Spline1D

from astropy_dls import DLSFitter

rng = np.random.default_rng(0)
day = np.arange(0, 27, 0.01)
day = day[abs(day - 13.5) > 0.6]  # a gap
spots = 1 + 0.01 * np.sin(day * 1.2) + 0.004 * np.sin(day * 2.1)
transits = 1 - 0.006 * (day % 3.7 > 3.55)
flares = sum(
    0.015 * (day > start) * np.exp(-abs(day - start) / 0.05)
    for start in (5.2, 16.4, 23.9)
)
flux = rng.normal(spots * transits + flares, 0.0007)

fitter = DLSFitter(refine=True)
trend = fitter(Spline1D(), day, flux)(day)
rejected = fitter.fit_info.outliers

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5))
top.plot(day, flux, ".", color="0.7", markersize=2)
top.plot(day, trend)
top.set(title="Simulated light curve", ylabel="Flux")
bottom.scatter(day, flux / trend, 2, np.where(rejected, "C1", "0.7"))
bottom.axhline(0.994, color="k", linestyle=":")
bottom.set(xlabel="Time [d]", ylabel="Flux / trend")
