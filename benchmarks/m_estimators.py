"""The speed of MEstimatorFitter beside statsmodels' RLM."""

from functools import partial

import timing  # isort: skip
import numpy as np
import scenarios
from astropy.modeling.models import Chebyshev1D
from statsmodels.api import RLM, robust

from astropy_dls import MEstimatorFitter


def rlm(norm, x, y):
    return RLM(y, np.polynomial.chebyshev.chebvander(x, 4), norm).fit()


if __name__ == "__main__":
    timing.describe_machine()
    for n in (4_000, 400_000):
        for weight, norm in (
            ("bisquare", robust.norms.TukeyBiweight()),
            ("huber", robust.norms.HuberT()),
        ):
            ratios = []
            for name in ("clean", "spikes", "emission"):
                x, y, *_ = scenarios.make(name, 0, n)
                calls = (
                    partial(MEstimatorFitter(weight), Chebyshev1D(4), x, y),
                    partial(rlm, norm, x, y),
                )
                ours, theirs = timing.best_times(*calls, repeat=7 if n < 10_000 else 1)
                ratios.append(ours / theirs)
            print(
                f"{n:7} points, {weight}: {np.median(ratios):.2f} (worst {max(ratios):.2f}) of RLM"
            )
