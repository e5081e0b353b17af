"""The error of the continuum, beside the peers'. Needs statsmodels and pybaselines.

The stars need the reference data, which README.rst lists.
"""

import os
from pathlib import Path

import timing  # isort: skip
import numpy as np
import scenarios
import stars
from astropy import units as u
from astropy.modeling.fitting import FittingWithOutlierRemoval, LinearLSQFitter
from astropy.modeling.models import Chebyshev1D
from astropy.stats import mad_std, sigma_clip
from pybaselines import Baseline
from specutils import Spectrum
from specutils.fitting import fit_generic_continuum
from statsmodels.api import RLM, robust

from astropy_dls import DLSFitter, MEstimatorFitter, fit_continuum

SEEDS = 24


def of(fitter):
    return lambda x, y, side, noise: fitter(Chebyshev1D(4), x, y)(x)


def spectrum(x, y):
    return Spectrum(y * u.Jy, (x - x[0] + 1) * u.um)


def generic(x, y, side, noise):
    data = spectrum(x, y)
    return fit_generic_continuum(data, model=Chebyshev1D(4))(data.spectral_axis).value


def clip(x, y, side, noise):
    options = {"niter": 30, "sigma": 2.5, "stdfunc": mad_std}
    return FittingWithOutlierRemoval(LinearLSQFitter(), sigma_clip, **options)(
        Chebyshev1D(4), x, y
    )[0](x)


def tukey(x, y, side, noise):
    design = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, len(x)), 4)
    return RLM(y, design, robust.norms.TukeyBiweight()).fit().fittedvalues


def penalized(x, y, side, noise):
    sign = -1 if side == "below" else 1
    cost = f"{'symmetric' if side == 'both' else 'asymmetric'}_truncated_quadratic"
    return (
        sign * Baseline(x).penalized_poly(sign * y, 4, cost_function=cost, threshold=2 * noise)[0]
    )


TABLES = {
    "Peers": {"specutils": generic, "clip": clip, "RLM": tukey, "penalized": penalized},
    "DLS": {
        "published": of(DLSFitter(safeguard=False)),
        "default": of(DLSFitter()),
        "refined": of(DLSFitter(refine=True)),
        "side": lambda x, y, side, _: of(DLSFitter(refine=True, outliers=side))(x, y, side, _),
        "no model": lambda x, y, *_: fit_continuum(spectrum(x, y)).continuum.data,
    },
    "M-estimators": {
        name: of(MEstimatorFitter(name))
        for name in ("bisquare", "cauchy", "fair", "huber", "welsch", "l1")
    },
}


def row(name, values):
    print(
        f"{name:16}" + "".join(f"{v:>11}" if isinstance(v, str) else f"{v:11.3g}" for v in values)
    )


def table(methods):
    row("", ["oracle", *methods])
    medians = []
    for name in scenarios.NAMES:
        errors = []
        for seed in range(SEEDS):
            case, known = scenarios.make(name, seed), (scenarios.SIDES[name], scenarios.NOISE)
            curves = [case.oracle(), *(fit(case.x, case.y, *known) for fit in methods.values())]
            errors.append([case.error(curve) for curve in curves])
        medians.append(np.median(errors, axis=0))
        row(name, medians[-1])
    ratios = np.array(medians) / np.array(medians)[:, :1]
    row("geometric mean", np.exp(np.log(ratios).mean(axis=0)))
    row("worst", ratios.max(axis=0))
    if "ASTROPY_DLS_REFERENCE" in os.environ:
        for name in stars.FILES:
            errors = [
                [stars.percent(fit(x, y, "below", 0.01), truth) for fit in methods.values()]
                for x, y, truth in stars.cases(Path(os.environ["ASTROPY_DLS_REFERENCE"]), name, 7)
            ]
            row(f"{name}, %", ["", *np.median(errors, axis=0)])


if __name__ == "__main__":
    timing.describe_machine()
    for title, methods in TABLES.items():
        print(title)
        table(methods)
