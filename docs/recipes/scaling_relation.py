import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import Linear1D

from astropy_dls import DLSFitter

rng = np.random.default_rng(1)
true = rng.normal(0, 1, 400)
x, y = rng.normal(true, 0.5), rng.normal(1 + 2 * true, 0.3)
y[:60] += rng.uniform(8, 12, 60) * rng.choice([-1, 1], 60)

plt.figure(layout="constrained")
plt.plot(x, y, ".", color="0.6")
for name, x_err in ("errors in y only", None), ("errors in both", 0.5):
    line = DLSFitter(refine=True)(
        Linear1D(), x, y, weights=1 / 0.3, x_err=x_err
    )
    plt.plot([-3, 3], line([-3, 3]), label=f"{name}: {line.slope.value:.2f}")
plt.legend(title="Simulated; slope 2", loc="upper left", bbox_to_anchor=(1, 1))
