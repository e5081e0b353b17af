"""What `compat` assumes of astropy and Python. A failure here means that one of them changed."""

import time
import warnings
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest
from astropy.modeling import fitting, models

from astropy_dls._continuum.batch.workers import process_pool
from astropy_dls._modeling.compat import private
from astropy_dls._modeling.compat.private import kill_workers


def test_parallel_fit_dask_is_seen_on_the_call_stack():
    pytest.importorskip("dask")

    class Telling(fitting.TRFLSQFitter):
        def __call__(self, model, *args, **kwargs):
            model.amplitude = float(private.in_parallel_fit())
            return model

    fitted = fitting.parallel_fit_dask(
        model=models.Const1D(-1),
        fitter=Telling(),
        data=np.ones((2, 5)),
        fitting_axes=1,
        scheduler="synchronous",
    )
    assert list(fitted.amplitude.value) == [1, 1]
    assert not private.in_parallel_fit()


def test_a_model_keeps_its_state_under_a_subclass():
    model = models.Chebyshev1D(1, c0=2, c1=3, domain=(0, 2), fixed={"c1": True})
    private.set_class(model, type("Other", (models.Chebyshev1D,), {}))
    copy = model.copy()
    assert (type(copy).__name__, copy(2), copy.c1.fixed) == ("Other", 5, True)


@pytest.mark.parametrize("engine", ["TRFLSQFitter", "LevMarLSQFitter", "SimplexLSQFitter"])
def test_an_engine_that_stops_early_says_so_in_known_words(engine):
    x = np.linspace(-5, 5, 50)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        getattr(fitting, engine)()(models.Gaussian1D(3, 1, 2), x, np.exp(-(x**2)), maxiter=2)
    assert any(map(private.reports_failure, caught))


def test_a_busy_pool_can_be_killed():
    with process_pool(1) as pool:
        future = pool.submit(time.sleep, 60)
        kill_workers(pool)
        with pytest.raises(BrokenExecutor):
            future.result(timeout=30)
