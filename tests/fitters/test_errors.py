"""Error bars: calibrated ones, confidence limits, and the standard error of a curve."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import models
from astropy.modeling.fitting import LinearLSQFitter
from helpers import may_warn
from numpy.testing import assert_allclose, assert_array_equal

from astropy_dls import DLSFitter, DLSWarning, MEstimatorFitter, confidence_limits, standard_error


@may_warn
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(("n", "degree", "messy"), [(30, 1, False), (40, 4, True), (600, 4, True)])
def test_intervals_cover_as_often_as_they_claim(rng, refine, n, degree, messy):
    x, fitter, pulls = np.linspace(-1, 1, n), DLSFitter(refine=refine), []
    for _ in range(1500 // (degree + 1)):
        sigma = rng.uniform(0.5, 2, n) if messy else np.ones(n)
        y = rng.normal(0, sigma) + messy * rng.exponential(25, n) * (rng.random(n) < 0.05)
        fitted = fitter(models.Legendre1D(degree), x, y, weights=1 / sigma if messy else None)
        pulls.append(np.abs(fitted.parameters) / np.sqrt(fitter.fit_info.param_cov.diagonal()))
    assert 0.63 < np.mean(np.less(pulls, 1)) < 0.73
    assert 0.92 < np.mean(np.less(pulls, 1.96)) < 0.98


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"k": 2.5}])
def test_the_noise(rng, options):
    fitter, found = DLSFitter(**options), []
    for _ in range(30):
        y = rng.normal(0, 3, 2000) + rng.exponential(75, 2000) * (rng.random(2000) < 0.05)
        fitter(models.Linear1D(), np.arange(2000), y)
        found.append(fitter.fit_info.sigma / 3 - 1)
    assert np.quantile(np.abs(found), 0.9) < 0.05


@pytest.mark.parametrize("method", ["monte-carlo", "bootstrap"])
def test_limits_agree_with_the_covariance(fitter, ramp, method):
    x, y = ramp[0] * u.AA, ramp[1] * u.Jy
    limits = confidence_limits(fitter, models.Linear1D(), x, y, method=method, n=150, rng=1)
    assert limits.samples.colnames == ["slope", "intercept"]
    assert (len(limits.samples), limits.n_failed) == (150, 0)
    info = fitter.fit_info  # GSL's sigma is drawn up by the outliers; its sigma_rob is not
    expected = np.sqrt(info.param_cov[0, 0]) * float(info.get("sigma_rob", info.sigma) / info.sigma)
    ratio = limits.stds["slope"].to_value(u.Jy / u.AA) / expected
    assert 0.7 < ratio < (1.3 if method == "monte-carlo" else 1.7)  # repeats make peeling noisier
    low, high = limits.interval(0.99)["slope"]
    assert low < u.Jy / (3000 * u.AA) < high
    assert "slope" in repr(limits)


def test_limits_are_seeded(ramp, capsys):
    runs = [
        confidence_limits(
            DLSFitter(), models.PowerLaw1D(), *ramp[:2], 50, n=4, rng=seed, progress=True
        )
        for seed in (1, 1, 2)
    ]
    assert_array_equal(runs[0].samples["alpha"], runs[1].samples["alpha"])
    assert runs[0].stds["alpha"] != runs[2].stds["alpha"]
    assert "4/4 draws" in capsys.readouterr().err


def test_failed_draws_are_counted(ramp):
    class Flaky(DLSFitter):
        calls = iter(range(100))

        def __call__(self, *args, **kwargs):
            if next(self.calls) % 4 == 3:
                raise RuntimeError
            return super().__call__(*args, **kwargs)

    with pytest.warns(DLSWarning, match="5 of 20 draws failed"):
        limits = confidence_limits(Flaky(), models.Linear1D(), *ramp[:2], n=20)
    assert (len(limits.samples), limits.n_failed) == (15, 5)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"n": 1}, ValueError),
        ({"method": "jackknife"}, ValueError),
        ({"fitter": LinearLSQFitter()}, TypeError),
    ],
)
def test_bad_arguments_for_limits(ramp, change, error):
    arguments = {"fitter": DLSFitter(), "model": models.Linear1D(), "x": ramp[0], "y": ramp[1]}
    with pytest.raises(error, match=f"{next(iter(change))} must be"):
        confidence_limits(**arguments | change)


def test_standard_error_of_a_line(fitter, ramp):
    fitted = fitter(models.Linear1D(), ramp[0] * u.AA, ramp[1] * u.Jy)
    x = np.array([3000.0, 5500, 9000])
    design = np.c_[x, np.ones(3)]
    expected = np.sqrt(np.diag(design @ fitter.fit_info.param_cov @ design.T))
    assert_allclose(standard_error(fitted, fitter.fit_info, x / 10 * u.nm).to_value(u.Jy), expected)


@pytest.mark.parametrize(
    ("awkward", "plain"),
    [
        (models.Polynomial1D(7), models.Chebyshev1D(7)),
        (models.Spline1D(knots=0), models.Chebyshev1D(3)),
        (models.PowerLaw1D(), models.PowerLaw1D(2, 5500, -1, fixed={"x_0": True})),
    ],
)
def test_standard_error_does_not_hang_on_the_parameters(ramp, awkward, plain):
    fitter = MEstimatorFitter("ols")
    errors = [
        standard_error(fitter(m, *ramp[:2]), fitter.fit_info, ramp[0]) for m in (awkward, plain)
    ]
    assert_allclose(*errors, rtol=1e-3)
