import os
import sys
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from astropy_dls import DLSFitter, MEstimatorFitter

sys.path.append(
    str(Path(__file__).parents[1])
)  # for training/; last, so the installed package wins
os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data and outputs, which is not part of the project."""
    folder = Path(os.environ.get("ASTROPY_DLS_REFERENCE", ""))
    if not (folder / "expected").is_dir():
        pytest.skip("set ASTROPY_DLS_REFERENCE to the folder of reference data")
    return folder


@pytest.fixture(scope="session")
def observed(reference):
    """The reference folder's maker of spectra under instrument responses."""
    return SimpleNamespace(**run_path(str(reference / "observed.py")))


@pytest.fixture
def rng():
    return np.random.default_rng(2008)


@pytest.fixture(
    params=[DLSFitter, lambda **kw: DLSFitter(refine=True, **kw), MEstimatorFitter],
    ids=["dls", "refined", "bisquare"],
)
def make_fitter(request):
    return request.param


@pytest.fixture
def fitter(make_fitter):
    """Each kind of fitter in turn."""
    return make_fitter()


@pytest.fixture
def ramp(rng):
    """x, a line with noise of 0.02 and a few spikes, and the line itself."""
    x = np.linspace(4000, 7000, 200)
    truth = 2 + (x - 4000) / 3000
    y = truth + rng.normal(0, 0.02, x.size)
    y[[20, 90, 150]] += 1
    return x, y, truth
