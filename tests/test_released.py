"""What users pickled with version 0.1.0 opens whole, though it names private modules."""

import json
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from numpy.testing import assert_allclose

from astropy_dls import DLSFitInfo, standard_error

FITTED = "chebyshev", "spline", "power_law", "black_body", "compound", "m_estimator"
CONTINUA = "continuum", "held_level", "wavy"
# Everything of ours that its models, fitters, fit_info, limits and solutions can name.
PICKLED_NAMES = {
    "_adapter.flat_ends": ["FlatEndedChebyshev1D", "FlatEndedSpline1D"],
    "_adapter.labels": ["Labels", "_blank"],
    "_conditions.factor": ["Root"],
    "_conditions.solve": ["ConditionsSolution"],
    "_dls": ["DLSFitter"],
    "_info": ["DLSFitInfo", "MEstimatorFitInfo"],
    "_limits": ["ConfidenceLimits"],
    "_m_estimator": ["MEstimatorFitter"],
    "_method.collection": ["Collection"],
    "_method.design": ["Design"],
    "_method.peel_fast": ["_tail"],
    "_method.problem": ["Anchor"],
    "_warnings": ["DLSWarning"],
}


@pytest.fixture(scope="module")
def stored(reference):
    folder = reference / "released"
    fits = pickle.loads((folder / "fits.pickle").read_bytes())
    return fits, json.loads((folder / "fits.json").read_text())


@pytest.mark.parametrize("module", PICKLED_NAMES)
def test_pickle_finds_every_name(module):
    for name in PICKLED_NAMES[module]:
        assert pickle.loads(f"castropy_dls.{module}\n{name}\n.".encode()).__name__ == name


@pytest.mark.parametrize("name", FITTED + CONTINUA)
def test_a_stored_fit_is_whole(stored, name):
    (model, info, _), expected = (each[name] for each in stored)
    level = model(5000 * u.AA)
    assert_allclose(level.to_value(u.Jy), expected["at_5000"], rtol=1e-12)
    assert info.mask.sum() == expected["masked"]
    assert 0 < standard_error(model, info, 5000 * u.AA) < 0.02 * level
    if isinstance(info, DLSFitInfo):
        sizes = info.subsets["size"]
        assert sizes[info.best] == info.n_close
        assert (np.diff(sizes) < 0).all()
        assert np.sum(~info.subset_mask(-1)) == sizes[-1] < len(info.param_cov) + 10


@pytest.mark.parametrize("name", FITTED)
def test_a_stored_fitter_fits_again(reference, stored, name):
    (model, info, fitter), expected = (each[name] for each in stored)
    table = Table.read(reference / "released" / "table.ecsv")
    again = fitter(model, table["spectral_axis"].quantity, table["flux"].quantity)
    error = standard_error(model, info, 5000 * u.AA)
    assert abs(again(5000 * u.AA) - expected["at_5000"] * u.Jy) < error
