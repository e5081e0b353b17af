"""Speed for non-linear models beside sigma clipping, and agreement with the plain path."""

import itertools
from contextlib import suppress
from functools import partial

import timing  # isort: skip
import numpy as np
import scenarios
from astropy import units as u
from astropy.modeling.fitting import LevMarLSQFitter, NonFiniteValueError, TRFLSQFitter
from astropy.modeling.models import (
    BlackBody,
    Const1D,
    Gaussian1D,
    Linear1D,
    Lorentz1D,
    Moffat1D,
    PowerLaw1D,
    Voigt1D,
)

from astropy_dls import DLSFitter

N = 4000
PER_ANGSTROM = u.erg / (u.s * u.cm**2 * u.AA * u.sr)


class PlainEngine(LevMarLSQFitter):
    """Not one of astropy's own classes, so it is called for every subset."""


def cases(seed):
    """First guesses are good ones, so that sigma clipping converges too."""
    rng = np.random.default_rng(seed)
    x = np.linspace(4000, 7000, N)
    lines = sum(
        Lorentz1D(rng.uniform(0.1, 1), rng.uniform(4000, 7000), rng.uniform(3, 10))(x)
        for _ in range(15)
    )
    rest = lines + rng.normal(0, 0.02, N)
    truth = Lorentz1D(1, 5500, 120) + Linear1D(1e-4, 0.5)
    yield "Lorentz1D + Linear1D", Lorentz1D(0.8, 5480, 100) + Linear1D(0, 1), x, truth(x) + rest
    guess = PowerLaw1D(1, 5000, 1, fixed={"x_0": True})
    yield "PowerLaw1D", guess, x, PowerLaw1D(1.2, 5000, 1.7)(x) + rest
    planck = BlackBody(8200 * u.K, scale=1 * PER_ANGSTROM)(x).value
    guess = BlackBody(7000 * u.K, scale=2 * PER_ANGSTROM)
    guess = guess.without_units_for_data(x=x, y=x)  # sigma clipping cannot take Quantities
    yield "BlackBody", guess, x, planck + rest * planck.mean()


def speed():
    fitters = timing.sigma_clipping(LevMarLSQFitter()), DLSFitter(), DLSFitter(refine=True)
    times = {}
    for seed in range(5):
        for name, *args in cases(seed):
            calls = [partial(fitter, *args) for fitter in fitters]
            times.setdefault(name, []).append(timing.best_times(*calls, repeat=5))
    for name, rows in times.items():
        clip, dls, refined = np.array(rows).T
        print(f"{name}: clip {np.median(clip) * 1e3:.1f} ms, DLS {np.median(dls) * 1e3:.1f} ms, "
              f"DLS / clip {np.median(dls / clip):.2f} (worst {max(dls / clip):.2f}), "
              f"refined / DLS {np.median(refined / dls):.2f}")  # fmt: skip


def several_lines(seeds=40):
    fitters = timing.sigma_clipping(LevMarLSQFitter()), DLSFitter()
    for name in ("weighted", "unweighted", "tied", "narrow"):
        rows = []
        for seed in range(seeds):
            guess, x, y, truth = scenarios.h_alpha(
                seed, (0.75, 1.5) if name == "narrow" else (1.5, 3)
            )
            weights = None if name == "unweighted" else truth(x) ** -0.5
            if name == "tied":  # the doublet's ratio and spacing
                guess.amplitude_1.tied = lambda model: model.amplitude_3 / 3
                guess.mean_1.tied = lambda model: model.mean_3 - 35.4
            calls = [partial(fitter, guess, x, y, weights=weights) for fitter in fitters]
            rows.append(timing.best_times(*calls, repeat=3))
        clip, dls = np.array(rows).T
        print(f"Const1D + 3 Gaussian1D, {name}: clip {np.median(clip) * 1e3:.1f} ms, "
              f"DLS {np.median(dls) * 1e3:.1f} ms, DLS / clip {np.median(dls / clip):.2f} "
              f"(worst of {seeds}: {max(dls / clip):.2f})")  # fmt: skip


def five_tied_lines(seeds=10):
    fitters = timing.sigma_clipping(TRFLSQFitter()), DLSFitter()
    for skew in (0, 0.2):
        cases = (scenarios.five_lines(seed, skew)[:3] for seed in range(seeds))
        rows = [timing.best_times(*(partial(f, *c) for f in fitters), repeat=1) for c in cases]
        clip, dls = np.array(rows).T
        print(f"Five tied Gaussians, h3 = {skew}: DLS {np.median(dls) * 1e3:.0f} ms, DLS / clip "
              f"{np.median(dls / clip):.2f} (worst of {seeds}: {max(dls / clip):.2f})")  # fmt: skip


def one_line(seeds=3):
    """Each profile on a line of each of two shapes, faint and bright, beside a plain fit."""
    x = np.arange(4960.0, 5060)
    for kind, shape in (Gaussian1D, [3]), (Lorentz1D, [6]), (Moffat1D, [5, 2]), (Voigt1D, [2, 4]):
        ratios = []
        for truth, height, seed in itertools.product(
            (Gaussian1D(1, 5008, 2.5), Lorentz1D(1, 5008, 6)), (10, 1000), range(seeds)
        ):
            y = np.random.default_rng(seed).normal(10 + height * truth(x))
            first = (5008, height) if kind is Voigt1D else (height, 5008)
            args = kind(*first, *shape) + Const1D(10), x, y
            calls = partial(TRFLSQFitter(), *args), partial(DLSFitter(), *args)
            with suppress(NonFiniteValueError):  # astropy's own fit of a Voigt can diverge
                plain, dls = timing.best_times(*calls, repeat=1)
                ratios.append(dls / plain)
        print(
            f"{kind.__name__}: DLS / TRFLSQFitter {np.median(ratios):.1f} (worst {max(ratios):.1f})"
        )


def agreement(seeds=5):
    shifts = {}
    for seed in range(seeds):
        for name, *args in cases(seed):
            fast, plain = DLSFitter(), DLSFitter(engine=PlainEngine())
            difference = fast(*args).parameters - plain(*args).parameters
            difference = difference[~np.array(list(args[0].fixed.values()))]
            errors = np.sqrt(plain.fit_info.param_cov.diagonal())
            shifts.setdefault(name, []).append(np.nanmax(np.abs(difference) / errors))
    for name, values in shifts.items():
        print(f"{name}: {np.median(values):.2g} (worst {max(values):.2g}) standard errors "
              "from the plain path")  # fmt: skip


if __name__ == "__main__":
    timing.describe_machine()
    speed()
    several_lines()
    five_tied_lines()
    one_line()
    agreement()
