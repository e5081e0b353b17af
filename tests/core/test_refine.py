"""Refinement, and the side of the outliers. The full tables come from the benchmark."""

from runpy import run_path

import numpy as np
import pytest
import scenarios
import stars
from astropy import units as u
from astropy.modeling import models
from astropy.modeling.fitting import LinearLSQFitter
from helpers import bell, may_warn, rms
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from specutils import Spectrum

from astropy_dls import DLSFitter, fit_continuum

QUARTIC = models.Chebyshev1D(4)


def median_error(name, **options):
    cases = [scenarios.make(name, seed) for seed in range(12)]
    return np.median([c.error(DLSFitter(**options)(QUARTIC, c.x, c.y)(c.x)) for c in cases])


@may_warn
def test_near_the_oracle():
    ratios = []
    for name in scenarios.NAMES:
        cases = (scenarios.make(name, seed) for seed in range(12))
        oracle = np.median([case.error(case.oracle()) for case in cases])
        ratios.append(median_error(name, refine=True) / oracle)
    assert max(ratios) < 3
    assert np.exp(np.mean(np.log(ratios))) < 1.5


@pytest.mark.parametrize("name", ["forest", "dense_emission"])
def test_knowing_the_side_helps(name):
    assert median_error(name, outliers=scenarios.SIDES[name]) < median_error(name) / 2


@pytest.mark.parametrize("side", ["above", "below"])
def test_one_side_sits_in_the_middle_of_the_noise(rng, side):
    x, y = np.arange(20_000), rng.normal(size=20_000)
    y[[10, 5000]] = 1e3, -1e3
    assert abs(DLSFitter(outliers=side)(models.Const1D(), x, y).amplitude) < 0.025


def error_on_star(reference, name, **options):
    fitter = DLSFitter(refine=True, **options)
    return np.median([stars.error(fitter, *case) for case in stars.cases(reference, name, 5)])


@may_warn
@pytest.mark.parametrize(("name", "most"), [("O", 0.28), ("A", 0.30), ("Sun", 0.42)])
def test_stars(reference, name, most):
    assert error_on_star(reference, name) < most
    assert error_on_star(reference, name, outliers="below") < most


@may_warn
def test_naming_the_side_helps_on_the_sun(reference):
    assert error_on_star(reference, "Sun", outliers="below") < error_on_star(reference, "Sun")


def test_features_are_masked_with_their_wings():
    x, y, _, features = scenarios.make("emission", 1)
    fitter = DLSFitter(refine=True)
    fitted, used = fitter(QUARTIC, x, y), ~fitter.fit_info.mask
    assert rms(fitted(x) - LinearLSQFitter()(QUARTIC, x[used], y[used])(x)) < 0.1 * scenarios.NOISE
    assert fitter.fit_info.chi2 == pytest.approx(np.sum((y - fitted(x))[used] ** 2))
    assert np.mean(used[features > scenarios.NOISE]) < 0.03  # wings within the noise go too


@pytest.mark.parametrize(
    "smooth",
    [
        lambda noise: noise,
        lambda noise: lfilter([1], [1, -0.5], noise),
        lambda noise: lfilter([1], [1, -0.8], noise),
        lambda noise: gaussian_filter1d(noise, 2, mode="wrap"),
    ],
    ids=["white", "0.5", "0.8", "resampled"],
)
def test_clean_noise_is_kept(smooth):
    x, fitter, rows = np.linspace(-1, 1, 1000), DLSFitter(refine=True), []
    for seed in range(60):
        y = smooth(np.random.default_rng(seed).normal(size=1000))
        curves = fitter(QUARTIC, x, y)(x), np.polynomial.Chebyshev.fit(x, y, 4)(x)
        rows.append([*np.mean(np.square(curves), axis=1), fitter.fit_info.mask.mean()])
    refined, least_squares, rejected = np.mean(rows, axis=0)
    assert least_squares / refined > 0.9
    assert rejected < 0.015


def test_lines_in_correlated_noise(rng):
    x, _, continuum, features = scenarios.make("emission", 0, 4000)
    noise = gaussian_filter1d(rng.normal(size=4000), 1.5)
    y = continuum + features + 0.02 * noise / noise.std()
    assert rms(DLSFitter(refine=True)(QUARTIC, x, y)(x) - continuum) < 0.2 * 0.02


def test_halos_on_an_image(rng):
    y, x = np.mgrid[:150, :150]
    places = rng.uniform(0, 150, (25, 2))
    z = rng.normal(sum(40 * bell(x, a, 2.5) * bell(y, b, 2.5) for a, b in places))
    plain, refined = (
        rms(DLSFitter(refine=refine)(models.Polynomial2D(1), x, y, z)(x, y))
        for refine in (False, True)
    )
    assert refined < min(plain / 2, 0.03)


def test_scattered_points_in_a_plane(rng):
    x, y = rng.random((2, 2000))
    fitter = DLSFitter(refine=True)
    fitter(models.Planar2D(), x, y, rng.normal(x + y, 0.1) + (np.arange(2000) < 100))
    assert fitter.fit_info.outliers[:100].all()
    assert fitter.fit_info.outliers[100:].mean() < 0.01


@may_warn
def test_one_masked_pixel_hardly_moves_a_quintic_on_real_spectra(reference):
    truth = run_path(str(reference / "truth.py"))
    files = [*reference.glob("data/archive/*.fit*"), *reference.glob("data/spectra/spec-*")]
    rng, moved = np.random.default_rng(0), []
    for x, y in truth["real_spectra"](sorted(files)):
        masked = np.where(np.arange(len(x)) == rng.integers(5, len(x) - 5), np.nan, y)
        before, after = (
            fit_continuum(Spectrum(flux * u.Jy, x * u.AA), models.Chebyshev1D(5)).continuum.data
            for flux in (y, masked)
        )
        moved.append(rms((after - before) / np.maximum(before, 0.05 * np.nanmedian(y))))
    assert np.median(moved) < 0.0005
    assert np.quantile(moved, 0.9) < 0.005


@may_warn
def test_lines_that_crowd_one_edge_do_not_capture_a_parabola(rng):
    t = np.linspace(0, 1, 1024)
    lines = 10 * bell(t, 0.2, 0.06) + 6 * bell(t, 0.33, 0.05) + 3 * bell(t, 0.45, 0.04)
    for bend in (-1, -0.3, 0.3, 1):
        truth = 2 + 1.5 * t + bend * t**2
        y = rng.normal(truth + lines, 0.5)
        assert rms(DLSFitter(outliers="above")(models.Chebyshev1D(2), t, y)(t) - truth) < 0.2


@pytest.mark.parametrize("name", ["emission", "dense_emission", "broad", "forest", "lorentzian"])
def test_many_points_do_not_make_the_curve_drift(name):
    for seed in range(3):
        case = scenarios.make(name, seed, 60_000)
        assert (
            case.error(DLSFitter(refine=True)(models.Chebyshev1D(4), case.x, case.y)(case.x)) < 0.2
        )


@may_warn
@pytest.mark.parametrize("side", ["both", "above"])
def test_a_spline_does_not_sink_under_a_forest_of_faint_lines(rng, side):
    x = np.arange(16_000.0)
    for _ in range(2):
        places, heights = rng.uniform(0, len(x), 600), np.geomspace(0.6, 90, 600)
        y = rng.normal(sum(h * bell(x, at, 3) for at, h in zip(places, heights, strict=True)))
        assert rms(DLSFitter(refine=True, outliers=side)(models.Spline1D(knots=12), x, y)(x)) < 0.5
