"""The standard error of a fitted curve."""

from typing import Any

import numpy as np
from astropy.modeling.core import Model

from .._core.problems import Array
from .._fitters.info import FitInfo
from .._modeling.bind import check_model, copy_model
from .._modeling.data import Axes, Unit, as_floats, difference_unit, with_unit
from .._modeling.engines.curve import CurveForm
from .._modeling.units.attach import attach_units
from .propagate import along_errors


def standard_error(fitted: Model, fit_info: FitInfo, x: Any, y: Any = None) -> Any:
    """The standard error of a fitted curve, from the covariance of its parameters.

    Parameters
    ----------
    fitted : `~astropy.modeling.Model`
        A model as a fitter of this package returned it; not a model set.
    fit_info : `DLSFitInfo` or `MEstimatorFitInfo`
        The ``fit_info`` of that fit.
    x, y : array-like or `~astropy.units.Quantity`
        Where to find it. ``y`` is for 2-D models. A model that mixes neighbouring points needs
        its whole grid.

    Returns
    -------
    `~numpy.ndarray` or `~astropy.units.Quantity`
        The error of the curve itself, without the noise of a new measurement. It means nothing
        where the curve hangs on a parameter that was reported as not determined.

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from astropy_dls import MEstimatorFitter, standard_error
    >>> fitter = MEstimatorFitter("ols")
    >>> mean = fitter(Const1D(), range(5), [1, 2, 3, 4, 5])
    >>> print(f"{standard_error(mean, fitter.fit_info, 0):.4f}")
    0.7071
    """
    coordinates = (x,) if y is None else (x, y)
    check_model(fitted, len(coordinates))
    if not isinstance(fit_info, FitInfo):
        raise TypeError("the second argument must be the fit_info of the fit")
    if fit_info.members:
        raise ValueError("this is the fit of a model set; fit the member that you want on its own")
    arrays, units = zip(*map(as_floats, coordinates, "xy"), strict=True)
    arrays = np.broadcast_arrays(*arrays)
    changes, unit = curve_changes(fitted, fit_info, tuple(map(np.atleast_1d, arrays)), units)
    error = np.linalg.norm(changes, axis=0).reshape(arrays[0].shape)
    return with_unit(error[()], difference_unit(unit))


@np.errstate(all="ignore")
def curve_changes(
    fitted: Model, fit_info: FitInfo, inputs: tuple[Array, ...], units: tuple[Unit, ...]
) -> tuple[Array, Unit]:
    """The change of the curve by each independent error of its parameters, and its unit."""
    # A model may mix neighbouring points, so it sees them all, in their given shape.
    unit = getattr(fitted(*map(with_unit, inputs, units)), "unit", None)
    root = attach_units(copy_model(fitted), inputs, units, unit)
    form = CurveForm(root, Axes(inputs, units, ()), by_height=False)
    if len(form.names) != len(fit_info._root):
        raise ValueError("fit_info is not that of this model: their free parameters differ")
    params, errors = form.values[form.varied], fit_info._root[form.varied[form.free]]
    curve = form.curve(params)
    size = np.nan_to_num(np.abs(curve)).max(initial=0)
    return along_errors(form.curve, params, curve, errors, size, fitted.linear), unit
