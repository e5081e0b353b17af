"""Shared by the tests."""

import numpy as np
import pytest
from astropy.modeling.fitting import LevMarLSQFitter, LinearLSQFitter

FIGURE_3 = np.arange(1.0, 12), np.array([1, 2.1, 3.1, 3.9, 4.8, 7.5, 6.85, 6.5, 9.15, 11, 11.1])

# For tests in which some of many random cases rightly draw a warning.
may_warn = pytest.mark.filterwarnings("ignore::astropy_dls.DLSWarning")


def missed(figure):
    """Marks a target that is not reached yet, with the figure that is."""
    return pytest.mark.xfail(reason=figure, raises=AssertionError)


class PlainLinear(LinearLSQFitter):
    """Not one of astropy's own classes, so it is called for every subset."""


class PlainLevMar(LevMarLSQFitter):
    """Likewise."""


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def bell(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)
