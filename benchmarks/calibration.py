"""How often the error bars cover the truth, and what happens to clean Gaussian noise."""

import itertools

import timing  # isort: skip
import numpy as np
from astropy.modeling.models import Chebyshev1D, Const1D, Gaussian1D, Linear1D, Lorentz1D
from scipy.ndimage import gaussian_filter1d

from astropy_dls import DLSFitter

SIZES = 30, 300, 5000
MODELS = {
    "line": (Linear1D(1, 1), 600),
    "quartic": (Chebyshev1D(4, domain=(-1, 1), c0=1, c4=0.1), 300),
    "Lorentz1D + Linear1D": (Lorentz1D(1, 0.1, 0.4) + Linear1D(0.1, 1), 250),
}


def coverage(truth, n, draws, messy, **options):
    """Messy data have weights and 5% of spikes."""
    rng, x, fitter, pulls = (
        np.random.default_rng(n),
        np.linspace(-1, 1, n),
        DLSFitter(**options),
        [],
    )
    for _ in range(draws):
        sigma = 0.02 * (rng.uniform(0.5, 2, n) if messy else np.ones(n))
        y = rng.normal(truth(x), sigma) + messy * rng.exponential(0.5, n) * (rng.random(n) < 0.05)
        fitted = fitter(truth, x, y, weights=1 / sigma if messy else None)
        errors = np.sqrt(fitter.fit_info.param_cov.diagonal())
        pulls.append(np.abs(fitted.parameters - truth.parameters) / errors)
    return f"{np.mean(np.less(pulls, 1)):.0%} {np.mean(np.less(pulls, 1.96)):.0%}"


X = np.arange(200.0)
LINE, SLOPE = Gaussian1D(30, 100, 3) + Const1D(10), Linear1D(20, 20)
BRIGHT, FAINT = Gaussian1D(1e4, 100, 4) + Const1D(20), Gaussian1D(3, 100, 6) + Const1D(0.3)


def _skewed(rng, h3):
    """Gauss-Hermite terms leave the height, centre and width of the best Gaussian as they are."""
    t = (X - 100) / 3
    return rng.normal(LINE(X) + h3 * 30 * np.exp(-(t**2) / 2) * (2 * t**3 - 3 * t) / 3**0.5)


def _resampled(rng, truth):
    return truth(X) + 2 * gaussian_filter1d(rng.normal(size=200), 1.0, mode="wrap")


def _spikes(rng):
    return rng.integers(30, 300, 200) * (rng.random(200) < 0.02)


# The true model, a draw of the data, and the fitter's settings.
REAL_NOISE = {
    "a skewed line, h3 = 0.05": (LINE, lambda rng: _skewed(rng, 0.05), {}),
    "a skewed line, h3 = 0.1": (LINE, lambda rng: _skewed(rng, 0.1), {}),
    "photons, a bright line": (BRIGHT, lambda rng: rng.poisson(BRIGHT(X)), {}),
    "photons, a steep slope": (SLOPE, lambda rng: rng.poisson(SLOPE(X)), {}),
    "resampled, a line": (LINE, lambda rng: _resampled(rng, LINE), {}),
    "resampled, a slope": (SLOPE, lambda rng: _resampled(rng, SLOPE), {}),
    "few counts, with spikes": (
        FAINT, lambda rng: rng.poisson(FAINT(X)) + _spikes(rng), {"noise": "poisson"}
    ),
}  # fmt: skip


def real_coverage(name, draws, **options):
    """The shares of the parameters within 1 and 1.96 errors of the truth."""
    truth, draw, settings = REAL_NOISE[name]
    rng, fitter, pulls = np.random.default_rng(0), DLSFitter(**settings, **options), []
    for _ in range(draws):
        off = fitter(truth, X, draw(rng)).parameters - truth.parameters
        pulls.append(np.abs(off) / np.sqrt(fitter.fit_info.param_cov.diagonal()))
    return np.mean(np.less(pulls, 1)), np.mean(np.less(pulls, 1.96))


def clean_noise(n, draws=600):
    rng, x, rows = np.random.default_rng(n), np.linspace(-1, 1, n), []
    fitters = DLSFitter(), DLSFitter(refine=True)
    for y in rng.normal(size=(draws, n)):
        curves = [np.polynomial.Chebyshev.fit(x, y, 4)(x)]
        curves += [fitter(Chebyshev1D(4), x, y)(x) for fitter in fitters]
        shares = [fitter.fit_info.mask.mean() for fitter in fitters]
        rows.append([*np.mean(np.square(curves), axis=1), *shares, fitters[0].fit_info.rescued])
    best, default, refined, lost, refined_lost, rescued = np.mean(rows, axis=0)
    print(f"{n:5} points: efficiency {best / default:.0%}, refined {best / refined:.0%};", end=" ")
    print(f"rejected {lost:.1%}, refined {refined_lost:.1%}; rescued {rescued:.1%}")


if __name__ == "__main__":
    timing.describe_machine()
    print(f"Coverage of the 68% and 95% intervals at {SIZES} points")
    for (name, (truth, draws)), refine, messy in itertools.product(
        MODELS.items(), *[(False, True)] * 2
    ):
        cells = [coverage(truth, n, draws, messy, refine=refine) for n in SIZES]
        print(f"{name:21} {refine=!s:5} {messy=!s:5}  ", "   ".join(cells), flush=True)
    print(
        "errors='paper', line:",
        [coverage(Linear1D(), n, 600, False, errors="paper") for n in SIZES],
    )
    for name, refine in itertools.product(REAL_NOISE, (False, True)):
        print(
            f"{name:26} {refine=!s:5}",
            *map("{:.0%}".format, real_coverage(name, 200, refine=refine)),
        )
    print("Clean noise, quartic")
    for n in (30, 300, 3000):
        clean_noise(n)
