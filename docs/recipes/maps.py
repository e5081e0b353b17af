from pathlib import Path
from tempfile import mkdtemp

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.modeling.fitting import parallel_fit_dask
from astropy.modeling.models import Const1D, Gaussian1D

from astropy_dls import DLSFitter, measure_lines, propagate, read_spectrum

H_ALPHA, N_RED, N_BLUE = 6562.8, 6583.5, 6548.0
folder, rng = Path(mkdtemp()), np.random.default_rng(0)

# A cube to work on.
row, column = np.mgrid[-3:4, -3:4]
radius, rest = (
    np.hypot(row, column),
    np.arange(6500.0, 6640)[:, None, None] / (1 + column / 7000),
)
n_ii = 0.3 + np.exp(-radius)
gas = sum(
    height * np.exp(-radius / 3 - 0.5 * ((rest - centre) / 2) ** 2)
    for centre, height in [(H_ALPHA, 1), (N_RED, n_ii), (N_BLUE, n_ii / 3)]
)
header = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CDELT1": -1e-4,
    "CDELT2": 1e-4,
}
header |= {
    "CTYPE3": "WAVE",
    "CUNIT3": "Angstrom",
    "CRVAL3": 6500,
    "CRPIX3": 1,
    "CDELT3": 1,
}
flux = rng.normal(0.2 + gas, 0.01) + (rng.random(gas.shape) < 0.01)
fits.writeto(
    folder / "cube.fits",
    flux,
    fits.Header(header | {"BUNIT": "erg/(s cm2 Angstrom)"}),
)

# The first guess: a line at the galaxy's redshift, as high as a typical one.
cube = read_spectrum(folder / "cube.fits")
x = cube.spectral_axis.to_value(u.AA)
near = abs(x - 6570) < 70
model = (
    Gaussian1D(0.5, H_ALPHA, 2) + Gaussian1D(0.3) + Gaussian1D() + Const1D(0.2)
)
model.mean_1.tied = lambda m: m.mean_0 * N_RED / H_ALPHA
model.mean_2.tied = lambda m: m.mean_0 * N_BLUE / H_ALPHA
model.stddev_1.tied = model.stddev_2.tied = lambda m: m.stddev_0
model.amplitude_2.tied = lambda m: m.amplitude_1 / 3

fitter = DLSFitter(refine=True)
fitted = parallel_fit_dask(
    model=model,
    fitter=fitter,
    data=cube.data[near],
    world=(x[near],),
    fitting_axes=0,
    fit_info=True,
    scheduler="synchronous",  # leave this out to use every core
)
h_alpha = measure_lines(fitted, fitter.fit_info)[0]
velocity = propagate(
    lambda m: 299792.458 * (m.mean_0 / H_ALPHA - 1), fitted, fitter.fit_info
)
ratio = propagate(
    lambda m: m.amplitude_1 / m.amplitude_0, fitted, fitter.fit_info
)
maps = {
    "FLUX": (h_alpha["flux"], h_alpha["flux_error"], cube.unit * u.AA),
    "VELOCITY": (*velocity, u.km / u.s),
    "NII_HA": (*ratio, u.one),
}

hdus = fits.HDUList()
figure, panels = plt.subplots(1, 3)
for panel, (name, (value, error, unit)) in zip(
    panels, maps.items(), strict=True
):
    sky = cube.wcs.celestial.to_header() + fits.Header(
        {"BUNIT": unit.to_string("fits")}
    )
    hdus += [
        fits.ImageHDU(value, sky, name),
        fits.ImageHDU(error, sky, f"{name}_ERR"),
    ]
    figure.colorbar(panel.imshow(value, origin="lower"), location="bottom")
    panel.set(title=name, xticks=[], yticks=[])
fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(folder / "maps.fits")
