"""The fitter for the density of least squares."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._pickles import stored
from .call import _RobustFitter, check_choice, check_flag, check_number

if TYPE_CHECKING:
    from .._core.published import Settings
    from .steps import Solver


@stored
class DLSFitter(_RobustFitter):
    """Fit a model to the points that it describes, by the density of least squares.

    Layers of the farthest points are removed one by one, with a refit each time. The answer is
    the fit to the subset whose density, ``sum(d**2) / max(d)**k``, is greatest. Neither the
    noise nor the share of outliers need be known.

    Parameters
    ----------
    k : float, optional
        The exponent of the density, from 2 up to but not including 3. Raising it narrows the best
        subset, which keeps out more of faint features and makes the fit noisier.
    removal : float, optional
        A layer is the points beyond this share of the width, above 0 and up to 1. Lowering it
        gives fewer subsets, which saves time with an engine that cannot be accelerated.
    engine : `~astropy.modeling.fitting.Fitter`, optional
        The least-squares fitter to use. By default `~astropy.modeling.fitting.LinearLSQFitter`
        for linear models, else `~astropy.modeling.fitting.LevMarLSQFitter`, or
        `~astropy.modeling.fitting.TRFLSQFitter` where a bound is met. Any fitter but astropy's
        own least-squares ones is called for every subset, which is slow.
    resolution : float or `~astropy.units.Quantity`, optional
        The resolution of the measurements. It matters only for points that lie exactly on the
        curve.
    safeguard : bool, optional
        Keep the published answer unless it has clearly failed; then rescue the fit and say so in
        ``fit_info``. False gives the published method, exactly.
    refine : bool, optional
        Afterwards take back the good points that the method trims, drop whole features with
        their wings, and refit.
    outliers : {"both", "above", "below"}, optional
        The side of the curve on which features lie. Naming a side also turns on ``refine``, which
        is the step that uses it.
    calc_uncertainties : bool, optional
        Set ``cov_matrix`` and ``stds`` on the fitted model.
    errors : {"calibrated", "paper"}, optional
        Errors that cover as often as they claim, or the smaller ones of the paper's Sect. 4.
    noise : {"measured", "given", "poisson"}, optional
        Where the noise comes from. ``"measured"``: from the scatter, weights being relative; it
        grows with the curve where the data clearly show that. ``"given"``: the weights are true, so
        they set the errors and judge even a handful of points. ``"poisson"``: ``y`` is in counts,
        however few, and the fit is by their likelihood.

    Attributes
    ----------
    fit_info : `DLSFitInfo` or None
        The details of the last fit.

    References
    ----------
    Bukvić, Spasojević & Žigman 2008, A&A 477, 967.

    Examples
    --------
    >>> from astropy.modeling.models import Linear1D
    >>> from astropy_dls import DLSFitter
    >>> y = [1, 2.1, 3.1, 3.9, 4.8, 7.5, 6.85, 6.5, 9.15, 11, 11.1]
    >>> fitter = DLSFitter()
    >>> line = fitter(Linear1D(), range(1, 12), y)
    >>> print(f"{line.slope.value:.4f}", fitter.fit_info.outliers.nonzero()[0])
    1.0058 [5 7 9]
    """

    def __init__(
        self,
        k: float = 2.0,
        removal: float = 1.0,
        *,
        engine: Any = None,
        resolution: Any = None,
        safeguard: bool = True,
        refine: bool = False,
        outliers: str = "both",
        calc_uncertainties: bool = False,
        errors: str = "calibrated",
        noise: str = "measured",
    ) -> None:
        super().__init__(engine, calc_uncertainties)
        self.k, self.removal, self.resolution = k, removal, resolution
        self.safeguard, self.refine = safeguard, refine
        self.outliers, self.errors, self.noise = outliers, errors, noise
        self._solver()  # so that a bad setting is refused at once

    def _solver(self) -> Solver:
        from .methods import by_density

        if self.resolution is not None:
            number = getattr(self.resolution, "value", self.resolution)
            check_number("resolution", number, lambda d: 0 < d < np.inf, "above 0")
        return partial(by_density, self._settings(), self.resolution)

    def _smoothing(self) -> Settings | None:
        settings = self._settings()
        usual = settings.safeguard and settings.calibrated and settings.noise == "measured"
        return settings if usual and self.engine is None else None

    def _settings(self) -> Settings:
        from .._core.published import Settings

        sides = {"both": 0, "above": 1, "below": -1}
        side = sides[check_choice("outliers", self.outliers, sides)]
        return Settings(
            k=check_number("k", self.k, lambda k: 2 <= k < 3, "at least 2 and below 3"),
            removal=check_number("removal", self.removal, lambda r: 0 < r <= 1, "above 0, up to 1"),
            safeguard=check_flag("safeguard", self.safeguard),
            refine=check_flag("refine", self.refine) or side != 0,
            side=side,
            calibrated=check_choice("errors", self.errors, ("calibrated", "paper")) != "paper",
            noise=check_choice("noise", self.noise, ("measured", "given", "poisson")),
        )
