"""Inputs and options that are rare, or rare together."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import models
from astropy.nddata import StdDevUncertainty
from astropy.utils.masked import Masked
from helpers import bell, may_warn, rms
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumCollection
from test_orders import echelle
from test_references import FINE, STAR, TRUTH, C, X, observed, spectrum

from astropy_dls import DLSFitter, DLSWarning, MEstimatorFitter, fit_continuum

REGION = [5480, 5520] * u.AA


def with_line(rng, shape=()):
    return rng.normal(TRUTH + 2 * bell(X, 5500, 4), 0.02, (*shape, len(X)))


@pytest.mark.parametrize("model", [None, models.Chebyshev1D(2)])
def test_counts_keep_their_empty_pixels_and_ignore_given_errors(rng, model):
    truth = 0.5 + (X - 5000) / 4000
    counts = 1.0 * rng.poisson(truth)
    given = spectrum(counts, unit=u.ct, uncertainty=StdDevUncertainty(np.sqrt(counts)))
    result = fit_continuum(given, model, fitter=DLSFitter(noise="poisson"))
    assert result.mask.mean() < 0.01
    assert abs(result.continuum.flux.value.mean() / truth.mean() - 1) < 0.1


@pytest.mark.parametrize("mean", [0.3, 1, 3])
@pytest.mark.parametrize("photon", [1, 2e-15])
def test_empty_pixels_count_though_their_error_is_zero(rng, mean, photon):
    counts, inside = rng.poisson(mean, len(X)), np.abs(X - 5500) <= 20
    errors = StdDevUncertainty(photon * np.sqrt(counts))
    result = fit_continuum(spectrum(photon * counts, uncertainty=errors))
    assert result.continuum.flux.value.mean() / photon == pytest.approx(counts.mean(), 0.05)
    (row,) = result.measure(REGION)
    expected = (photon * counts - result.continuum.flux.value)[inside].sum() * (X[1] - X[0])
    assert row["flux"].value / expected == pytest.approx(1)


@pytest.mark.parametrize(("mean", "noise"), [(0.3, "given"), (10, "measured"), (30, "measured")])
@pytest.mark.parametrize("photon", [1, 2e-15])
def test_a_model_that_is_biased_by_the_errors_of_counts_warns(rng, mean, noise, photon):
    counts = rng.poisson(mean, len(X))
    errors = StdDevUncertainty(np.float32(photon * np.sqrt(counts)))
    given = spectrum(np.float32(photon * counts), uncertainty=errors)
    with pytest.warns(DLSWarning, match="square roots of about"):
        biased = fit_continuum(given, models.Const1D(), fitter=DLSFitter(refine=True, noise=noise))
    assert 0.5 < abs(biased.continuum.flux.value.mean() / photon - counts.mean()) < 1.5


@pytest.mark.parametrize(("mean", "own"), [(30, False), (300, True)])
def test_other_errors_of_counts_leave_a_model_true_and_quiet(rng, mean, own):
    counts = 1.0 * rng.poisson(mean, len(X))
    errors = StdDevUncertainty(np.sqrt(np.where(own, counts, mean)))
    result = fit_continuum(spectrum(counts, uncertainty=errors), models.Const1D())
    assert result.continuum.flux.value.mean() == pytest.approx(counts.mean(), 0.01)


def test_dead_pixels_among_bright_ones_are_left_out(rng):
    alive = rng.random(len(X)) > 0.2
    flux = alive * rng.poisson(50, len(X))
    result = fit_continuum(spectrum(flux, uncertainty=StdDevUncertainty(np.sqrt(flux))))
    assert not result.fit_info.outliers[~alive].any() and result.mask[~alive].all()
    assert result.continuum.flux.value.mean() == pytest.approx(50, 0.02)


def test_a_masked_quantity(rng):
    flux = with_line(rng)
    hidden = np.arange(len(X)) % 7 == 0
    result = fit_continuum(spectrum(Masked(np.where(hidden, 1e3, flux), hidden)))
    assert result.mask[hidden].all() and result.normalized.mask[hidden].all()
    assert rms(result.continuum.flux.value / TRUTH - 1) < 0.003


def test_one_of_many_keeps_its_mask(rng):
    flux, mask = with_line(rng, (2, 2)), rng.random((2, 2, len(X))) < 0.1
    axes = X + np.arange(4).reshape(2, 2, 1)
    for many in spectrum(flux, mask=mask), SpectrumCollection(flux * u.Jy, axes * u.AA, mask=mask):
        assert_array_equal(fit_continuum(many)[1, 0].normalized.mask, mask[1, 0])


@may_warn
def test_a_dead_spectrum_has_no_values_and_no_measurements(rng):
    result = fit_continuum(spectrum(with_line(rng, (2,)) * [[1], [0]]))
    assert_array_equal(np.isnan(result([5100, 5200] * u.AA)), [[0, 0], [1, 1]])
    assert_array_equal(np.isnan(result.measure(REGION)["flux"][0]), [0, 1])


def test_a_region_that_is_all_masked(rng):
    result = fit_continuum(spectrum(with_line(rng), mask=np.abs(X - 5500) < 30))
    with pytest.warns(DLSWarning, match="no usable pixel"):
        assert np.isnan(result.measure(REGION)["flux"][0])


def test_regions_in_units_that_do_not_convert(rng):
    pixels = np.flatnonzero(np.abs(X - 5500) <= 20)[[0, -1]]
    table = fit_continuum(spectrum(with_line(rng))).measure([REGION, pixels * u.pix])
    assert table["flux"][0] == table["flux"][1] and table["low"][1] == X[pixels[0]] * u.AA


@pytest.mark.parametrize("given", [True, False])
def test_the_lines_of_a_template_are_no_noise(rng, given):
    line, template = 3 * bell(X, 5500, 2), spectrum(STAR, FINE, u.one)
    errors = StdDevUncertainty(0 * X + 0.015) if given else None
    result = fit_continuum(spectrum(observed(rng) + line, uncertainty=errors), template=template)
    inside, step = np.abs(X - 5500) <= 20, X[1] - X[0]
    expected = (line + TRUTH * (np.interp(X, FINE, STAR) - 1))[inside].sum() * step
    (row,) = result.measure(REGION)
    assert abs(row["flux"].value - expected) < 3 * row["flux_error"].value
    continuum_error = result.continuum.uncertainty.array[inside].sum()
    noise = 0.015 * inside.sum() ** 0.5
    assert row["flux_error"].value == pytest.approx(step * np.hypot(noise, continuum_error), 0.15)


@pytest.mark.parametrize("given", [True, False])
def test_a_line_in_counts_has_the_error_of_its_counts(rng, given):
    line, inside, step = 40 * bell(X, 5500, 4), np.abs(X - 5500) <= 20, X[1] - X[0]
    counts = 1.0 * rng.poisson(0.5 + line)
    errors = StdDevUncertainty(np.sqrt(counts)) if given else None
    fitter = DLSFitter(noise="poisson", refine=True)
    result = fit_continuum(spectrum(counts, uncertainty=errors), models.Const1D(), fitter=fitter)
    (row,) = result.measure(REGION)
    assert row["flux"].value == pytest.approx(step * (counts[inside] - 0.5).sum(), abs=3)
    assert row["flux_error"].value == pytest.approx(step * counts[inside].sum() ** 0.5, 0.02)
    assert row["n_masked"] == 0


@pytest.mark.filterwarnings("ignore:Physical type may be ambiguous")
def test_a_template_on_an_axis_of_velocity(rng):
    speeds, fine = (np.log(x / 5500) * C for x in (X, FINE))
    flux = rng.normal(TRUTH * np.interp(speeds - 150, fine, STAR), 0.015)
    template = Spectrum(STAR * u.one, fine * u.km / u.s)
    result = fit_continuum(Spectrum(flux * u.K, speeds * u.km / u.s), template=template)
    assert abs(result.velocity.value - 150) < 2
    assert rms(result.continuum.flux.value / TRUTH - 1) < 0.002


def test_a_template_without_lines_changes_nothing(rng):
    given = spectrum(rng.normal(TRUTH, 0.02))
    with pytest.warns(DLSWarning, match="does not resemble"):
        result = fit_continuum(given, template=spectrum(0 * FINE + 1, FINE, u.one))
    assert_allclose(result.continuum.flux, fit_continuum(given).continuum.flux, 0.002)


@pytest.mark.parametrize("kind", [np.ma.MaskedArray, Masked, "spectrum"])
def test_a_response_with_a_mask(rng, kind):
    blaze, bad = 1 + bell(X, 5400, 300), np.abs(X - 5200) < 10
    wrong = np.where(bad, 50, blaze)
    response = spectrum(wrong, unit=u.one, mask=bad) if kind == "spectrum" else kind(wrong, bad)
    result = fit_continuum(spectrum(blaze * with_line(rng)), response=response)
    assert_array_equal(np.isnan(result.continuum.flux), bad)
    assert rms(result.continuum.flux.value[~bad] / (blaze * TRUTH)[~bad] - 1) < 0.003


@may_warn
def test_the_median_of_exposures_under_an_m_estimator(rng):
    exposures = spectrum(np.array([gain * observed(rng) for gain in (1, 2, 3)]))
    result = fit_continuum(
        exposures, models.Chebyshev1D(5), template="median", fitter=MEstimatorFitter()
    )
    continua = result.continuum.flux.value
    assert rms(continua[2] / continua[0] / 3 - 1) < 0.002


def test_another_fitter_gets_a_spline_over_the_whole_axis(rng):
    result = fit_continuum(spectrum(with_line(rng)), fitter=MEstimatorFitter())
    assert rms(result.continuum.flux.value / TRUTH - 1) < 0.003


def test_a_compound_model_is_named(rng):
    result = fit_continuum(
        spectrum(with_line(rng)),
        models.Chebyshev1D(4) * models.Const1D(1, fixed={"amplitude": True}),
    )
    assert "compound model of Chebyshev1D, Const1D" in repr(result)


@may_warn
def test_two_exposures_of_an_echelle_are_fitted_apart(rng):
    first, second = echelle(rng)[0], echelle(rng)[0]
    both, alone = fit_continuum([*first, *second]), fit_continuum(second)
    for one, other in zip(both.continuum[len(first) :], alone.continuum, strict=True):
        assert_allclose(one.flux, other.flux)


@may_warn
def test_an_order_with_a_point_passes_through_it(rng):
    orders = echelle(rng)[0]
    place = orders[3].spectral_axis[len(orders[3].flux) // 2]
    flux = 1.1 * fit_continuum(orders)[3](place)
    assert u.allclose(fit_continuum(orders, points=[(place, flux)])[3](place), flux, 1e-6)


def test_knots_share_out_an_axis_that_spans_decades(rng):
    x = np.linspace(1, 300, 6000)
    truth = 2 + np.sin(1.5 * np.log(x))
    fitted = DLSFitter()(models.Spline1D(knots=12), x, rng.normal(truth, 0.01))
    assert np.abs(fitted(x) - truth).max() < 0.03


@pytest.mark.parametrize("pixel", [1, 2, 5, -6, -3])
@may_warn
def test_a_step_at_the_very_end(rng, pixel):
    flux = rng.normal(TRUTH, 0.01) * np.where(X[pixel] <= X, 1, 1.5) / (1.5 if pixel < 0 else 1)
    continuum = fit_continuum(spectrum(flux)).continuum.flux.value
    assert rms((continuum / TRUTH - 1)[50:-50]) < 0.003
