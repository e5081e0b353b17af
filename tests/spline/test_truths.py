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


def test_the_error_and_the_stated_error(truth, judged):
    error, _, stated, covered, _ = judged
    assert truth.mean(error) < 0.45
    assert error.max() < 3.5
    assert covered.mean() > 0.85
    assert truth.mean(stated) < 2 * truth.mean(error)


@pytest.mark.parametrize("most", [1.03, pytest.param(1, marks=missed("0.455% against 0.447%"))])
def test_naming_the_side_does_no_harm(truth, judged, most):
    assert truth.mean(judged[1]) < most * truth.mean(judged[0])


@missed("one crowded giant is 2% high, and states 1%")
def test_a_large_error_is_owned(judged):
    error, _, stated, _, warned = judged
    assert ((warned > 0) | (2 * stated > error))[error > 2].all()


@pytest.mark.parametrize(
    ("change", "most"),
    [
        ("one pixel masked", (0.03, 0.3)),
        ("a tenth of the noise added", (0.3, 1.5)),
        ("1% cut from an end", (0.5, 3)),
        ("binned in pairs", (1, 5)),
    ],
)
def test_it_holds_still(moved, change, most):
    assert (np.quantile(moved[change], [0.5, 0.9]) < most).all()
