"""A fitted continuum, kept light: astropy's models are costly to make and to hold."""

import threading
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from .._core.problems.design import Array
from .._core.problems.splines import spline_design
from .._fitters.free_spline import fill
from .._fitters.info import FitInfo
from .._measure.standard_error import curve_changes
from .._modeling.bind import copy_model
from .._pickles import stored
from .._spline.bspline import Spline
from .._spline.diagnostics import CurveWarning

_SHARING = threading.Lock()


@stored
class GivenCurve(NamedTuple):
    """The fit of a model that many spectra may share."""

    shared: Model  # in the units of the data, with arbitrary values
    values: Array

    def model(self) -> Model:
        model = copy_model(self.shared)
        model.parameters = self.values
        return model

    def __call__(self, x: u.Quantity) -> u.Quantity:
        with _SHARING:
            self.shared.parameters = self.values
            return self.shared(x)

    def root(self, x: u.Quantity, info: FitInfo) -> Array:
        """A row for each x, whose products are the covariances of the curve."""
        return curve_changes(self.model(), info, (x.value,), (x.unit,))[0].T

    def __str__(self) -> str:
        model = self.shared
        if isinstance(model, Spline1D):
            return f"spline of degree {model.degree} with {len(model.t_interior)} interior knots"
        if hasattr(model, "degree"):
            return f"{type(model).__name__.removeprefix('FlatEnded')} of degree {model.degree}"
        if model.n_submodels > 1:
            return f"compound model of {', '.join(type(part).__name__ for part in model)}"
        return type(model).__name__


@stored
class FreeCurve(NamedTuple):
    """The default continuum. Its numbers are in the units of the data."""

    spline: Spline
    x_unit: u.UnitBase
    unit: u.UnitBase
    scale: float
    breaks: Array
    fit_warnings: list[CurveWarning]
    weights: Array | None = None  # of each pixel's cell, from 0 to 1

    def model(self) -> Model:
        return fill(Spline1D(degree=self.spline.degree), self.spline, self.x_unit, self.unit)

    def __call__(self, x: u.Quantity) -> u.Quantity:
        return np.asarray(self.spline(x.value)) << self.unit

    def root(self, x: u.Quantity, info: FitInfo) -> Array:
        """A row for each x, whose products are the covariances of the curve."""
        design = spline_design(x.value, self.spline.knots, self.spline.degree)
        return design.columns().T @ self.spline.root

    def __str__(self) -> str:
        jumps = f", with breaks at {', '.join(f'{x:.6g}' for x in self.breaks)}" * bool(
            self.breaks.size
        )
        return f"spline on a scale of {float(f'{self.scale:.2g}'):g} {self.x_unit}{jumps}"


Curve = GivenCurve | FreeCurve
