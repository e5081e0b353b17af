"""The default continuum: its error, its honesty and its speed. Needs ASTROPY_DLS_REFERENCE."""

import os
import warnings
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import timing  # isort: skip
import numpy as np
import scenarios
from astropy import units as u
from astropy.modeling.fitting import LinearLSQFitter
from astropy.modeling.models import Chebyshev1D
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from astropy_dls import fit_continuum

SEEDS = range(20, 26)  # none of those on which the method was tuned


def geometric(values):
    return np.exp(np.mean(np.log(values)))


def spectrum(case, with_errors=False):
    errors = StdDevUncertainty(case.sigma) if with_errors else None
    return Spectrum(case.flux * u.ct, case.wavelength * u.AA, uncertainty=errors)


def judge(observed, case):
    """The error and the stated error in per cent, the share covered, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        continuum = fit_continuum(spectrum(case)).continuum
    seen = np.isfinite(case.flux)
    off, stated = np.abs(continuum.data - case.continuum), continuum.uncertainty.array
    return (
        observed.error(continuum.data, case),
        observed.error(fit_continuum(spectrum(case, True)).continuum.data, case),
        observed.error(case.continuum + stated, case),
        np.mean((off < 2 * stated)[seen]),
        len(caught),
    )


def accuracy(observed):
    cases = [(*case, seed) for case in observed.CASES for seed in SEEDS]
    found = np.array([judge(observed, observed.make(*case)) for case in cases])
    print(f"{'response':12} cases  error, %  errors given  stated, %  covered")
    for kind in (*observed.RESPONSES, "all"):
        error, given, stated, covered, _ = found[[kind in (case[1], "all") for case in cases]].T
        means = "".join(f"{geometric(values):12.3f}" for values in (error, given, stated))
        print(f"{kind:12} {len(error):4}{means}{covered.mean():9.0%}")
    error, _, _, covered, warned = found.T
    silent = (error > 2) & (warned == 0)
    print(f"over 2% off: {np.sum(error > 2)}; unwarned: {silent.sum()};", end=" ")
    print(f"also covered on under 80% of the pixels: {np.sum(silent & (covered < 0.8))}")
    print(f"warned, of those under 0.5% off: {np.mean(warned[error < 0.5] > 0):.1%}\n")


def orders(observed):
    print("echelle orders, RMS error in %: alone, together")
    for name in "a_star", "sun", "k_star":
        for snr in 30, 200:
            errors = []
            for seed in SEEDS[:3]:
                cases = observed.echelle(name, snr, seed)
                for together in False, None:
                    fits = fit_continuum(list(map(spectrum, cases)), orders=together).continuum
                    each = [observed.error(f.data, c) for f, c in zip(fits, cases, strict=True)]
                    errors.append(np.sqrt(np.mean(np.square(each))))
            print(f"{name:7} {snr:4} {geometric(errors[::2]):6.2f} {geometric(errors[1::2]):6.2f}")
    print()


def speed():
    clip = timing.sigma_clipping(LinearLSQFitter())
    print("time over sigma clipping's on the 11 scenarios: median (worst), and memory")
    for n in 4_000, 40_000, 400_000:
        times = []
        for name in scenarios.NAMES:
            x, y, *_ = scenarios.make(name, 0, n)
            one = Spectrum(y * u.Jy, (x + 5) * u.um)
            calls = lambda x=x, y=y: clip(Chebyshev1D(4), x, y), lambda s=one: fit_continuum(s)
            times.append(timing.best_times(*calls, repeat=9 if n < 10_000 else 3))
        theirs, ours = np.transpose(times)
        memory = timing.extra_memory(
            f"from continuum import *; x, y, *_ = scenarios.make('emission', 0, {n})\n"
            "one = Spectrum(y * u.Jy, (x + 5) * u.um); fit_continuum(one[:1000])",
            "fit_continuum(one)",
        )
        ratios = f"{np.median(ours / theirs):.1f} ({np.max(ours / theirs):.1f})"
        print(f"{n:8} {np.median(ours) * 1e3:7.1f} ms {ratios:>12} {memory:6.0f} MB")


if __name__ == "__main__":
    timing.describe_machine()
    speed()
    maker = Path(os.environ["ASTROPY_DLS_REFERENCE"], "observed.py")
    for part in accuracy, orders:
        part(SimpleNamespace(**run_path(str(maker))))
