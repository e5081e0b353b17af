"""Robust fitting for `astropy.modeling` by the density of least squares."""

# This must come first. It loads this package's entry point, which must find astropy's fitters
# defined and none of this package half imported.
import astropy.modeling.fitting  # noqa: F401

from ._dls import DLSFitter
from ._info import DLSFitInfo
from ._warnings import DLSWarning
from ._info import MEstimatorFitInfo
from ._m_estimator import MEstimatorFitter
from ._limits import *
from ._standard_error import standard_error
