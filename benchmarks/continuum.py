"""The speed and the memory of the default continuum."""

import timing  # isort: skip
import numpy as np
import scenarios
from astropy import units as u
from astropy.modeling.fitting import LinearLSQFitter
from astropy.modeling.models import Chebyshev1D
from specutils import Spectrum

from astropy_dls import fit_continuum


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
