"""The fitter for the classical robust estimators."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._pickles import stored
from .call import _RobustFitter, check_choice, check_number

if TYPE_CHECKING:
    from .steps import Solver


@stored
class MEstimatorFitter(_RobustFitter):
    """Fit a model with a classical robust estimator, as GSL's ``gsl_multifit_robust`` does.

    It suits noise with heavy tails on both sides. It starts from least squares, so it does not
    withstand many outliers on one side, or outliers at a far-off x; `DLSFitter` does.

    Parameters
    ----------
    weight : {"bisquare", "cauchy", "fair", "huber", "welsch", "ols", "l1"}, optional
        The weight function. ``"ols"`` is least squares, and ``"l1"`` least absolute deviations.
    tune : float, optional
        The distance, in sigma, on which the weight falls. Raising it is more efficient on Gaussian
        noise and less robust. By default it gives 95% efficiency.
    efficiency : float, optional
        Instead of ``tune``: the asymptotic efficiency wanted on Gaussian noise.
    engine : `~astropy.modeling.fitting.Fitter`, optional
        The least-squares fitter to use, as for `DLSFitter`.
    calc_uncertainties : bool, optional
        Set ``cov_matrix`` and ``stds`` on the fitted model.

    Attributes
    ----------
    tune : float or None
        The tuning constant in use.
    fit_info : `MEstimatorFitInfo` or None
        The details of the last fit.

    Notes
    -----
    ``maxiter``, given in the call, limits the reweightings as well as the engine.

    Examples
    --------
    >>> from astropy.modeling.models import Linear1D
    >>> from astropy_dls import MEstimatorFitter
    >>> y = [1, 2.1, 3.1, 3.9, 4.8, 7.5, 6.85, 6.5, 9.15, 11, 11.1]
    >>> line = MEstimatorFitter("huber")(Linear1D(), range(1, 12), y)
    >>> print(f"{line.slope.value:.4f}")
    1.0154
    """

    def __init__(
        self,
        weight: str = "bisquare",
        *,
        tune: float | None = None,
        efficiency: float | None = None,
        engine: Any = None,
        calc_uncertainties: bool = False,
    ) -> None:
        from .._core.m_estimators.losses import LOSSES, WEIGHTS, tune_for

        super().__init__(engine, calc_uncertainties)
        self.weight = check_choice("weight", weight, WEIGHTS)
        if tune is not None and efficiency is not None:
            raise ValueError("give tune or efficiency, not both: each fixes the other")
        if (tune is not None and weight == "l1") or (
            efficiency is not None and weight in ("l1", "ols")
        ):
            raise ValueError(f"'{weight}' has nothing to tune; leave out tune and efficiency")
        if efficiency is not None:
            wanted = check_number("efficiency", efficiency, lambda e: 0 < e < 1, "between 0 and 1")
            tune = tune_for(weight, wanted)
        elif tune is not None:
            tune = check_number("tune", tune, lambda t: 0 < t < np.inf, "above 0")
        self.tune = LOSSES[weight].tune if tune is None and weight != "l1" else tune

    def _solver(self) -> Solver:
        from .methods import by_reweighting

        return partial(by_reweighting, self.weight, self.tune)
