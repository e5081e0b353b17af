"""The default continuum against other people's truths, and its steadiness on real files."""

import warnings
from runpy import run_path
from types import SimpleNamespace

import numpy as np
import pytest
import truths
from helpers import may_warn, missed

pytestmark = may_warn


@pytest.fixture(scope="module")
def truth(reference):
    return SimpleNamespace(**run_path(str(reference / "truth.py")))


@pytest.fixture(scope="module")
def judged(reference):
    return np.transpose(list(truths.judge(reference / "data").values()))


@pytest.fixture(scope="module")
def moved(truth):
    with warnings.catch_warnings(action="ignore"):  # also of the files' headers
        files = [*truth.DATA.glob("archive/*.fit*"), *truth.DATA.glob("spectra/spec-*")]
        return truth.movements(truth.default_continuum, truth.real_spectra(sorted(files)))


@pytest.mark.parametrize("most", [0.5, pytest.param(0.45, marks=missed("0.49%"))])
def test_the_mean_error(truth, judged, most):
    assert truth.mean(judged[0]) < most


def test_the_worst_error_the_side_and_the_stated_error(truth, judged):
    error, told, stated, covered, _ = judged
    assert error.max() < 3.5
    assert truth.mean(told) < truth.mean(error)
    assert covered.mean() > 0.85
    assert truth.mean(stated) < 2 * truth.mean(error)


@missed("one crowded giant is 2% high, and states 0.6%")
def test_a_large_error_is_owned(judged):
    error, _, stated, _, warned = judged
    assert ((warned > 0) | (2 * stated > error))[error > 2].all()


@pytest.mark.parametrize(
    ("change", "most"),
    [
        ("one pixel masked", (0.03, 0.3)),
        ("a tenth of the noise added", (0.3, 1.5)),
        ("1% cut from an end", (0.75, 3)),
        pytest.param("1% cut from an end", (0.5, 3), marks=missed("0.70% in the median")),
        ("binned in pairs", (1, 7.5)),
        pytest.param("binned in pairs", (1, 5), marks=missed("7.1% at the 90th percentile")),
    ],
)
def test_it_holds_still(moved, change, most):
    assert (np.quantile(moved[change], [0.5, 0.9]) < most).all()
