"""Speed and memory for linear models, beside sigma clipping."""

from functools import partial

import timing  # isort: skip
import numpy as np
import scenarios
from astropy.modeling.fitting import LinearLSQFitter
from astropy.modeling.models import Chebyshev1D

from astropy_dls import DLSFitter

IMPORTS = """
import numpy as np, scenarios
from astropy.modeling.models import Chebyshev1D, Polynomial2D, Spline1D
from astropy_dls import DLSFitter
"""
LARGE = {
    "Chebyshev1D(4), 1,000,000 points": (
        "x, y, *_ = scenarios.make('spikes', 0, 1_000_000)",
        "DLSFitter()(Chebyshev1D(4), x, y)",
    ),
    "50-knot spline, 300,000 points": (
        "x, y, *_ = scenarios.make('emission', 0, 300_000)",
        "DLSFitter()(Spline1D(knots=50), x, y)",
    ),
    "quadratic, 1000 x 1000 image": (
        "y, x = np.mgrid[:1000, :1000]; rng = np.random.default_rng(0)\n"
        "z = rng.normal(x * y / 1e5) + 50 * (rng.random(x.shape) < 0.05)",
        "DLSFitter()(Polynomial2D(2), x, y, z)",
    ),
}


def scaling():
    fitters = timing.sigma_clipping(LinearLSQFitter()), DLSFitter(), DLSFitter(refine=True)
    print("Chebyshev1D(4) on the 11 scenarios: median (worst)")
    print(f"{'points':>8} {'clip, ms':>9} {'DLS, ms':>9} {'DLS / clip':>13} {'refined / DLS':>14}")
    previous = None
    for n in (4_000, 40_000, 400_000):
        times = []
        for name in scenarios.NAMES:
            x, y, *_ = scenarios.make(name, 0, n)
            calls = [partial(fitter, Chebyshev1D(4), x, y) for fitter in fitters]
            times.append(timing.best_times(*calls, repeat=15 if n < 10_000 else 3))
        clip, dls, refined = np.array(times).T
        ratios = [dls / clip, refined / dls] + ([] if previous is None else [dls / previous])
        cells = [f"{np.median(ratio):.2f} ({ratio.max():.2f})" for ratio in ratios]
        growth = f"   {cells[2]} times a tenth of the points" if cells[2:] else ""
        print(f"{n:8} {np.median(clip) * 1e3:9.1f} {np.median(dls) * 1e3:9.1f}", end=" ")
        print(f"{cells[0]:>13} {cells[1]:>14}{growth}")
        print(
            " " * 9
            + ", ".join(f"{a} {b:.2f}" for a, b in zip(scenarios.NAMES, ratios[0], strict=True))
        )
        previous = dls


def large():
    for name, (setup, statement) in LARGE.items():
        namespace = {}
        exec(IMPORTS + setup, namespace)
        (seconds,) = timing.best_times(partial(exec, statement, namespace), repeat=2)
        memory = timing.extra_memory(IMPORTS, f"{setup}\n{statement}")
        print(f"{name}: {seconds:.1f} s, {memory:.0f} MB with the data")


if __name__ == "__main__":
    timing.describe_machine()
    scaling()
    large()
