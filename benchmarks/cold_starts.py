"""The share of right answers for sums of continua, from default parameters and from the truth.

Usage: python cold_starts.py [SEEDS [KIND ...]]. A kind has a letter for each component: P for
PowerLaw1D, B for BlackBody and C for Const1D. Each seed is run in F_lambda and in F_nu, with three
kinds of noise. The spectra have 1,500 pixels, and 5% of them are doubled.
"""

import operator
import sys
import time
import warnings
from functools import reduce
from itertools import product

import timing  # isort: skip
import numpy as np
from astropy import units as u
from astropy.modeling.models import BlackBody, Const1D, PowerLaw1D

from astropy_dls import DLSFitter, DLSWarning

KINDS = "PC", "BC", "PP", "PB", "BB", "PPC", "PBC", "BBC", "PPP", "PPB", "PBB", "BBB"
UNITS = {"F_lambda": u.erg / (u.s * u.cm**2 * u.AA), "F_nu": u.Jy}
# Noise in proportion to the flux, with or without weights, and even noise without.
NOISES = "weighted", "unweighted", "even"
N = 1500
DECIDED = 0.04  # the largest standard error of an index, or of the logarithm of a temperature
RIGHT = 6  # standard errors from the truth, at most


def shape(letter, x, value, flux):
    """A component in microns, given its index or the logarithm of its temperature."""
    if letter == "B":
        return x ** (-5 if flux == "F_lambda" else -3) / np.expm1(14387.76878 / x / np.exp(value))
    return x**-value if letter == "P" else np.ones(len(x))


def draw(kind, flux, noise, rng):
    """x, the true curve, its noise, shapes and their errors, of a sum that the data decide."""
    while True:
        low, span = 10 ** rng.uniform(-1, 0), 10 ** rng.uniform(0.7, 2)
        x = rng.choice([np.geomspace, np.linspace])(low, low * span, N)
        peaks = low * span ** rng.uniform(-0.1, 1.1, len(kind))
        values = np.where(
            [c == "B" for c in kind], np.log(3700 / peaks), rng.uniform(-2, 3, len(kind))
        )
        parts = np.array([shape(c, x, v, flux) for c, v in zip(kind, values, strict=True)])
        parts *= 10 ** rng.uniform(-1, 0, (len(kind), 1)) / np.quantile(parts, 0.8, 1)[:, None]
        curve = parts.sum(axis=0)
        sigma = 10 ** rng.uniform(-2.5, -1.5) * (
            np.full(N, np.median(curve)) if noise == "even" else curve
        )
        shaped = [i for i, c in enumerate(kind) if c != "C"]
        slopes = [
            parts[i]
            * np.log(shape(kind[i], x, values[i] + 1e-6, flux) / shape(kind[i], x, values[i], flux))
            / 1e-6
            for i in shaped
        ]
        weights = 1 / sigma if noise == "weighted" else np.ones(N)
        response = np.linalg.pinv((np.vstack([slopes, parts]) * weights).T)
        errors = np.linalg.norm(response * weights * sigma, axis=1)
        if (
            errors[: len(shaped)].max() < DECIDED
            and errors.max() < 0.2
            and np.ptp(np.log10(curve)) < 8
        ):
            return x, parts, sigma, values[shaped], errors[: len(shaped)]


def starts(kind, values, rng):
    """A model at its defaults, or with black bodies alike at any temperature; one at the truth."""
    temperature, cold, warm = rng.choice([300, 1400, 5000, 20000]) * u.K, [], []
    for letter, value in zip(kind, [*values, 0], strict=False):
        if letter == "B":
            cold.append(BlackBody(temperature))
            warm.append(BlackBody(np.exp(value) * u.K))
        elif letter == "P":
            cold.append(PowerLaw1D())
            warm.append(PowerLaw1D(alpha=value))
        else:
            cold.append(Const1D())
            warm.append(Const1D())
    return reduce(operator.add, cold), reduce(operator.add, warm)


def is_right(fitted, kind, values, errors):
    found = [
        np.log(part.temperature.value) if letter == "B" else part.alpha.value
        for letter, part in zip(kind.rstrip("C"), fitted, strict=False)
    ]
    ours, true = (np.lexsort([v, list(kind.rstrip("C"))]) for v in (found, values))
    return bool((np.abs(np.take(found, ours) - values[true]) < RIGHT * errors[true]).all())


def case(kind, flux, noise, seed):
    """Both starts, the other arguments of the fit, and the truth."""
    rng = np.random.default_rng([seed, KINDS.index(kind), NOISES.index(noise), len(flux)])
    x, parts, sigma, values, errors = draw(kind, flux, noise, rng)
    curve, unit = parts.sum(axis=0), 1e-15 * UNITS[flux]
    y = (rng.normal(curve, sigma) + curve * (rng.random(N) < 0.05)) * unit
    weights = 1 / (sigma * unit) if noise == "weighted" else None
    return starts(kind, values, rng), (x * u.um, y, None, weights), (values, errors)


def trial(kind, flux, noise, seed):
    """For each start: whether it was right, whether it warned, and the time."""
    models, args, truth = case(kind, flux, noise, seed)
    rows = []
    for model in models:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DLSWarning)
            begun = time.process_time()
            fitted = DLSFitter()(model, *args)
        rows.append([is_right(fitted, kind, *truth), bool(caught), time.process_time() - begun])
    return rows


def main(seeds=20, *kinds):
    print("In %: right from a cold start (from the true shapes), wrong unwarned, right but warned")
    print(
        "kind", *(f"{name:>11}" for name in (*UNITS, *NOISES)), " silent  false alarms  median ms"
    )
    for kind in kinds or KINDS:
        cases = product(UNITS, NOISES, range(int(seeds)))
        rows = np.array([trial(kind, *c) for c in cases]).reshape(len(UNITS), len(NOISES), -1, 2, 3)
        right, warned = rows[..., 0] > 0, rows[..., 1] > 0
        shares = 100 * np.r_[right.mean(axis=(1, 2)), right.mean(axis=(0, 2))]
        silent, alarms = (100 * np.mean(a[..., 0]) for a in (~right & ~warned, right & warned))
        cells = " ".join(f"{cold:5.0f} ({warm:3.0f})" for cold, warm in shares)
        spent = 1e3 * np.median(rows[..., 0, 2])
        print(f"{kind:4} {cells} {silent:7.1f} {alarms:13.1f} {spent:10.0f}", flush=True)


if __name__ == "__main__":
    timing.describe_machine()
    main(*sys.argv[1:])
