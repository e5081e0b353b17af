import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import Linear1D

from astropy_dls import DLSFitter, confidence_limits, standard_error

rng = np.random.default_rng(2)
x = np.linspace(0, 10, 80)
y = rng.normal(1 + 0.5 * x, 0.5) + 5 * (rng.random(80) < 0.1)

fitter = DLSFitter(refine=True, calc_uncertainties=True)
line = fitter(Linear1D(), x, y)
band = standard_error(line, fitter.fit_info, x)
errors = {"covariance": line.stds["slope"]}
for method in ("monte-carlo", "bootstrap"):
    limits = confidence_limits(
        fitter, Linear1D(), x, y, method=method, n=100, rng=0
    )
    errors[method] = limits.stds["slope"]

_, (left, right) = plt.subplots(1, 2, width_ratios=(3, 2))
left.plot(x, y, ".", color="0.6")
left.fill_between(x, line(x) - 2 * band, line(x) + 2 * band)
left.set_title("Simulated line, and the fit ± 2 sigma")
right.errorbar(
    list(errors), [line.slope.value] * 3, list(errors.values()), fmt="o"
)
right.axhline(0.5, color="k", linestyle=":")
right.set(title="Slope", xlim=(-0.5, 2.5))
