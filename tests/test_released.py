"""What users pickled with earlier releases opens whole, though it names private modules."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from astropy_dls import ContinuumResult, DLSFitInfo, DLSWarning, standard_error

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
    "_smooth.doubt": ["Doubt"],
    "_smooth.points": ["Controls"],
    "_smooth.spline": ["Spline"],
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
        found = pickle.loads(f"castropy_dls.{module}\n{name}\n.".encode())
        assert found.__name__ == {"Doubt": "CurveWarning", "_blank": "labelled_model"}.get(
            name, name
        )


def test_old_pickles_open_in_a_new_interpreter(reference):
    script = "import pickle, sys\nfor path in sys.argv[1:]: assert pickle.load(open(path, 'rb'))"
    paths = sorted((reference / "released").rglob("*.pickle"))
    assert len(paths) == 3
    subprocess.run([sys.executable, "-c", script, *paths], check=True)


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


def test_a_stored_fitter_of_a_wrong_model_fits_again_and_warns(reference, stored):
    model, _, fitter = stored[0]["black_body"]  # The data are a straight line.
    table = Table.read(reference / "released" / "table.ecsv")
    x, y = table["spectral_axis"].quantity, table["flux"].quantity
    with pytest.warns(DLSWarning, match="only a guess"):
        again = fitter(model, x, y)
    near = abs(x - 5000 * u.AA) < 300 * u.AA
    assert abs(np.median((y - again(x))[near])) < 0.1 * u.Jy < abs(np.median((y - model(x))[near]))


@pytest.mark.parametrize("name", [name for name in FITTED if name != "black_body"])
def test_a_stored_fitter_fits_again(reference, stored, name):
    (model, info, fitter), expected = (each[name] for each in stored)
    table = Table.read(reference / "released" / "table.ecsv")
    again = fitter(model, table["spectral_axis"].quantity, table["flux"].quantity)
    error = standard_error(model, info, 5000 * u.AA)
    assert abs(again(5000 * u.AA) - expected["at_5000"] * u.Jy) < error


@pytest.mark.parametrize("name", ["default", "controls", "model", "many", "orders"])
def test_a_stored_continuum_keeps_its_numbers(reference, name):
    folder = reference / "released" / "22f0458"
    result = pickle.loads((folder / "continua.pickle").read_bytes())[name]
    assert isinstance(result, ContinuumResult)
    for kind, total in json.loads((folder / "continua.json").read_text())[name].items():
        made = getattr(result, kind)
        parts = made if isinstance(made, list) else [made]
        assert sum(np.nansum(part.flux.value) for part in parts) == pytest.approx(total, rel=1e-12)
    one = result[1] if name in ("many", "orders") else result
    if one is not result:
        assert_array_equal(one.continuum.flux, result.continuum[1].flux)
        assert_array_equal(one.mask, result.mask[1])
    assert one.fit_info.subsets["size"][one.fit_info.best] == one.fit_info.n_close
    assert_allclose(one.model(one.continuum.spectral_axis), one.continuum.flux)
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.close(one.plot())


def test_stored_fits_of_the_second_format(reference):
    folder = reference / "released" / "22f0458"
    fits = pickle.loads((folder / "fits.pickle").read_bytes())
    for name, expected in json.loads((folder / "fits.json").read_text()).items():
        model, info, _ = fits[name]
        assert_allclose(model(5000 * u.AA).value, expected["at_5000"], rtol=1e-12)
        assert info.mask.sum() == expected["masked"]
