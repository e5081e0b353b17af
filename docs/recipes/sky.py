import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import Gaussian2D, Polynomial2D

from astropy_dls import DLSFitter

rng = np.random.default_rng(0)
y, x = np.mgrid[:200, :200]
sky = 100 + 0.04 * x + 2e-4 * (y - 80) ** 2
stars = sum(
    Gaussian2D(rng.exponential(80), *rng.uniform(0, 200, 2), 2, 2)(x, y)
    for _ in range(80)
)
image = rng.normal(sky + stars, 1)

fitter = DLSFitter(outliers="above")
background = fitter(Polynomial2D(2), x, y, image)(x, y)

_, panels = plt.subplots(1, 3)
panels[0].imshow(image, vmin=98, vmax=120)
panels[1].imshow(fitter.fit_info.mask, cmap="gray_r")
panels[2].imshow(image - background, vmin=-2, vmax=20)
titles = ["Simulated image", "Rejected", "Less the sky"]
for panel, title in zip(panels, titles, strict=True):
    panel.set_title(title)
