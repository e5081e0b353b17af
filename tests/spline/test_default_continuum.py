"""The default continuum, and a spline without knots, on data whose truth is known."""

import pickle
import re
import warnings

import numpy as np
import pytest
import scenarios
from astropy import units as u
from astropy.modeling import models
from astropy.nddata import StdDevUncertainty
from helpers import bell, may_warn, missed, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d
from specutils import Spectrum, SpectrumCollection

from astropy_dls import DLSFitter, DLSWarning, MEstimatorFitter, fit_continuum, standard_error

X = np.linspace(4000, 8000, 3000)


def fit(y, x=X, unit=u.AA, **controls):
    return fit_continuum(Spectrum(y * u.Jy, x * unit), **controls)


def lines(rng, count, width, depth=0.3, x=X):
    centres = rng.uniform(x[0], x[-1], count)
    return np.exp(-sum(rng.exponential(depth) * bell(x, centre, width) for centre in centres))


@may_warn
@pytest.mark.parametrize("seed", range(3))
def test_a_step_across_a_wide_gap_is_one_break(seed):
    rng = np.random.default_rng(seed)
    x = np.r_[:30, 80:115] + 1.0
    truth = 1 + (x > 50)
    result = fit(rng.normal(truth, 0.01), x)
    assert_allclose(result.breaks.value, [55.5])
    assert_allclose(result.continuum.data, truth, atol=0.02)


@may_warn
@pytest.mark.parametrize("start", [1e-3, 1])
def test_an_axis_that_starts_near_zero(start):
    x = start + np.arange(300)
    for seed in range(15):
        y = np.random.default_rng(seed).normal(1, 0.02, len(x))
        result = fit(y, x, anchors=[(start * u.AA, 60 * u.AA)])
        assert_allclose(result.continuum.data, 1, atol=0.03)  # an anchor is as good as its noise


@pytest.mark.parametrize("stretch", [(0, 10), (11.5, 14.5), (12, 27)])
def test_a_light_curve_filled_up_with_zeros(rng, stretch):
    x = np.linspace(0, 27, 2000)
    truth, filled = 1 + 0.02 * np.sin(x), (x >= stretch[0]) & (x <= stretch[1])
    fitter = DLSFitter()
    spline = fitter(models.Spline1D(), x, rng.normal(truth, 0.01) * ~filled)
    assert rms((spline(x) - truth)[~filled]) < 0.002
    assert_allclose(spline(x), 1, atol=0.05)
    assert fitter.fit_info.mask[filled].all()


@pytest.mark.parametrize("seed", range(4))
def test_a_piece_without_a_clear_pixel(seed):
    rng = np.random.default_rng(seed)
    x = X[(np.abs(X - 6000) < 60) | (np.abs(X - 6000) > 300)]
    y = rng.normal(1 + x / 8000, 0.005) * (1 - 0.8 * bell(x, 6000, 30))
    with pytest.warns(DLSWarning, match="from 59.* to 60"):
        result = fit(y, x, breaks=[5800, 6200] * u.AA)
    assert_allclose(result.continuum.data, 1 + x / 8000, rtol=0.3)


@may_warn
@pytest.mark.parametrize("seed", range(4))
def test_a_doubt_on_a_steep_rise_masks_no_clear_flux(seed):
    rng = np.random.default_rng(seed)
    y = np.exp(-(((X - 7000) / 1200) ** 2)) * lines(rng, 40, 60) * rng.normal(1, 0.005, len(X))
    result = fit(y)
    assert (result.continuum.uncertainty.array < 0.26 * result.continuum.data).all()
    assert np.isfinite(result.normalized.data).all()


@pytest.mark.parametrize(("height", "side"), [(1.0, "higher"), (-0.5, "lower")])
def test_a_guess_says_where_the_data_lie(rng, height, side):
    y = rng.normal(1, 0.005, len(X)) + height * (np.abs(X - 6000) < 600) * (1 + np.sin(X / 30) / 5)
    with pytest.warns(DLSWarning, match=f"all taken for features.* typically .* {side}") as caught:
        fit(y, breaks=[] * u.AA)
    stated = re.search(r"typically (\d+)%", str(caught[0].message))[1]
    assert float(stated) == pytest.approx(100 * abs(height), rel=0.15)


@may_warn
def test_the_curve_stays_within_reach_of_the_data():
    for seed in range(30):  # thirteen decades, cut by gaps at which the flux stands still
        rng = np.random.default_rng(seed)
        x = np.cumsum(1 + 50 * (rng.random(500) < 0.02))
        y = np.exp(np.linspace(0, 30, 500)) * rng.normal(1, 0.01, 500)
        assert np.abs(fit(y, x).continuum.data).max() < 20 * y.max()


@may_warn
def test_polynomial_continua_are_nearly_as_good_as_the_oracle():
    ratios = []
    for name in scenarios.NAMES:
        cases = [scenarios.make(name, seed) for seed in range(8)]
        errors = [(c.error(fit(c.y, c.x + 5).continuum.data), c.error(c.oracle())) for c in cases]
        ratios.append(np.divide(*np.median(errors, axis=0)))
    assert np.exp(np.mean(np.log(ratios))) < 2


@pytest.fixture(scope="module")
def on_observed(observed):
    found = []
    for case in (observed.make(*case, seed=0) for case in observed.CASES):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            continuum = fit(case.flux, case.wavelength).continuum
        off, stated = np.abs(continuum.data - case.continuum), continuum.uncertainty.array
        seen = np.isfinite(case.flux)
        claimed = 100 * rms((stated / case.continuum)[seen])
        found.append(
            (
                observed.error(continuum.data, case),
                claimed,
                np.mean((off < 2 * stated)[seen]),
                len(caught),
            )
        )
    return np.transpose(found)


@pytest.mark.parametrize("most", [0.37, pytest.param(0.33, marks=missed("0.35%"))])
def test_the_error_on_observed_spectra(on_observed, most):
    assert np.exp(np.log(on_observed[0]).mean()) < most


def test_the_verdict_on_observed_spectra(on_observed):
    error, claimed, covered, warned = on_observed
    assert covered.mean() > 0.8
    assert np.exp(np.log(claimed / error).mean()) < 2.5
    assert np.sum((error > 2) & (covered < 0.8) & (warned == 0)) <= 1
    assert np.mean(warned[error < 0.5] > 0) <= 0.1


def test_decades_of_flux(rng):
    truth = 1e6 * np.exp(-(X - 4000) / 550) * (1 + 0.02 * np.sin(X / 200))
    assert rms(fit(rng.poisson(truth * lines(rng, 40, 3))).continuum.data / truth - 1) < 0.005


@may_warn
def test_stiff_under_lines_and_loose_at_the_edges(rng):
    truth = 1e4 * bell(X, 6200, 1800) * np.tanh((X - 3980) / 150) * np.tanh((8030 - X) / 150)
    flux = truth * (1 - 0.4 * bell(X, 5300, 40) - 0.3 * bell(X, 6600, 30))
    off = fit(rng.poisson(flux)).continuum.data / truth - 1
    assert rms(off) < 0.02
    assert rms(off[20:-20]) < 0.003


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("period", [450, 950, 1600, 2500])
def test_clean_waves_are_followed_to_their_ends(rng, level, period):
    for phase in range(6):
        truth = level + np.sin(2 * np.pi * X / period + phase)
        assert rms(fit(rng.normal(truth, 0.02)).continuum.data - truth) < 0.006


@may_warn
def test_fifteen_decades_without_noise():
    x = np.geomspace(0.3, 3000, 900)
    truth = x**-5 / np.expm1(2.5 / x)
    result = fit(truth * (1 - 0.3 * bell(x, 0.9, 0.02)), x, u.um)
    assert np.abs(result.continuum.data / truth - 1).max() < 0.01
    assert np.isfinite(result.normalized.data).all()


def test_lines_everywhere(rng):
    with pytest.warns(DLSWarning) as caught:
        fit(rng.normal(np.exp(gaussian_filter1d(rng.normal(size=3000), 2) / 3), 0.005))
    assert "no smooth continuum" in str(caught[0].message)


def test_a_masked_end_has_a_wide_error(rng):
    with pytest.warns(DLSWarning, match="is masked"):
        continuum = fit(np.where(X > 7000, np.nan, rng.normal(X / 4000, 0.01))).continuum
    assert (np.abs(continuum.data - X / 4000) < 4 * continuum.uncertainty.array).all()


def test_short_noisy_spectra_are_not_cut_down_by_chance(rng):
    result = fit(rng.normal(5, 0.3, (150, 300)), X[:300])
    assert result.mask.mean(axis=1).max() < 0.2
    assert np.abs(result.continuum.data - 5).max() < 0.2


def test_a_baseline_about_zero(rng):
    truth = 0.05 * np.sin(X / 500)
    result = fit(rng.normal(truth + bell(X, 5500, 40), 0.03))
    assert rms(result.continuum.data - truth) < 0.004


@pytest.mark.parametrize("gap", [0, 30])
def test_detectors(rng, gap):
    joins = np.array([5100, 6050, 7200])
    truth = bell(X, 6000, 3000) * np.array([1, 1.1, 0.95, 1.05])[joins.searchsorted(X)]
    apart = np.abs(X[:, None] - joins).min(axis=1)
    result = fit(np.where(apart < gap, np.nan, rng.normal(truth * lines(rng, 30, 3), 0.01)))
    assert_allclose(result.breaks.value, joins, atol=15)
    assert rms((result.continuum.data - truth)[apart > gap + 15]) < 0.002
    assert_allclose(result.model(X * u.AA), result.continuum.flux)


def test_a_gap_alone_is_no_break(rng):
    assert not fit(np.where(np.abs(X - 6000) < 100, np.nan, rng.normal(X / 4000, 0.01))).breaks.size


@may_warn
def test_the_heads_of_bands_are_no_breaks(rng):
    truth = (X / 6000) ** 2
    depth = sum(0.3 * np.exp(-np.abs(X - head) / 60) * (head < X) for head in (4900, 5800, 7000))
    result = fit(rng.normal(truth * np.exp(-depth), 0.01))
    assert not result.breaks.size
    assert rms(result.continuum.data - truth) < 0.003


def test_smoothed_noise(rng):
    noise = gaussian_filter1d(rng.normal(size=3000), 15)
    flux = 5 + X / 8000 + 0.02 * noise / noise.std() + 0.5 * bell(X, 5500, 70)
    assert rms(fit(flux).continuum.data - 5 - X / 8000) < 0.01


@pytest.mark.parametrize("mean", [0.1, 1, 3])
def test_a_few_counts(rng, mean):
    result = fit(1e-16 * (rng.poisson(mean, 3000) - 0.01))
    assert 1e16 * result.continuum.data.mean() == pytest.approx(mean - 0.01, abs=0.08 * mean**0.5)


@pytest.mark.parametrize("amplitude", [0.001, 0.01])
def test_a_light_curve(rng, amplitude):
    t = np.arange(0, 40, 0.0125)
    t = t[np.abs(t - 17) > 0.4]
    truth, transit = 1 + amplitude * np.sin(np.pi * t) + 0.004 * (t > 17), (t + 2) % 6.1 < 0.08
    fitter = DLSFitter(calc_uncertainties=True)
    trend = fitter(models.Spline1D(), t * u.day, rng.normal(truth - 0.003 * transit, 2e-4))
    assert rms(trend(t * u.day) - truth) < 1e-4
    assert fitter.fit_info.outliers[transit].mean() > 0.95
    assert fitter.fit_info.sigma == pytest.approx(2e-4, rel=0.1)
    errors = standard_error(trend, fitter.fit_info, t[::30] * u.day)
    assert np.mean(np.abs(trend(t * u.day) - truth)[::30] < 2 * errors) > 0.85


@may_warn
def test_the_controls_of_a_fitter(rng):
    t, fitter = np.linspace(0, 20, 2000), DLSFitter()
    truth = 1 + 0.1 * bell(t, 12, 0.5) + 0.001 * (t > 5)
    y = rng.normal(truth, 0.002)
    assert fitter(models.Spline1D(), t, y)(12) < 1.01
    trend = fitter(models.Spline1D(), t * u.day, y, scale=10 * u.hour, breaks=[5])
    assert rms(trend(t * u.day) - truth) < 0.0005
    assert np.sum(trend.t == 5) == 4
    for name, value in ("scale", 0.01), ("breaks", [30]), ("scale", 3 * u.kg):
        with pytest.raises((ValueError, u.UnitsError), match=name):
            fitter(models.Spline1D(), t, y, **{name: value})
    with pytest.raises(TypeError, match="breaks is for"):
        fitter(trend, t * u.day, y, breaks=[5])
    with pytest.warns(DLSWarning, match="scael was ignored"):
        fitter(models.Spline1D(), t, y, scael=1)


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_other_degrees(rng, degree):
    fitted = DLSFitter()(models.Spline1D(degree=degree), X, rng.normal(np.sin(X / 400), 0.02))
    assert fitted.degree == degree
    assert rms(fitted(X) - np.sin(X / 400)) < 0.004


@pytest.mark.parametrize("fitter", [MEstimatorFitter(), DLSFitter(safeguard=False)])
def test_other_fitters_get_its_knots(rng, fitter):
    truth = 3 + np.sin(X / 400) + (X > 6100)
    result = fit(np.where(X < 4200, np.nan, rng.normal(truth, 0.02)), fitter=fitter)
    assert rms((result.continuum.data - truth)[(X > 4200) & (np.abs(X - 6100) > 3)]) < 0.005
    assert np.ptp(result.continuum.data[X < 4200]) == 0


def test_the_scale_in_a_warning_settles_it(rng):
    truth = 2 + X / 4000
    flux = rng.normal(truth + 3 * bell(X, 6000, 230) + bell(X, 5500, 150), 0.02)
    with pytest.warns(DLSWarning, match=r"from (4[6-9]|5)\d+.* to [67]\d+.*scale=") as caught:
        fit(flux)
    wide, narrow = (float(n) * u.AA for n in re.findall(r"scale=(\S+)", str(caught[0].message)))
    with warnings.catch_warnings(action="ignore"):
        assert rms(fit(flux, scale=wide).continuum.data - truth) < 0.01
        assert rms(fit(flux, scale=narrow).subtracted.data) < 0.03


@may_warn
@pytest.mark.parametrize("scale", [200 * u.AA, 20 * u.nm, 150, 150 * u.pix, 1e4 * u.km / u.s])
def test_a_scale_follows_waves_and_bridges_lines(rng, scale):
    truth = 1 + 0.02 * np.sin(2 * np.pi * X / 560)
    result = fit(rng.normal(truth - 0.5 * bell(X, 6000, 15), 0.01), scale=scale)
    assert rms(result.continuum.data - truth) < 0.003
    assert result.scale == u.Quantity(scale, getattr(scale, "unit", u.pix))


@may_warn
@pytest.mark.parametrize("amplitude", [0.01, 0.3])
@pytest.mark.parametrize("scale", [60, 500])
def test_a_scale_is_obeyed(rng, scale, amplitude):
    waves = 1 + amplitude * np.sin(np.pi * X / scale)
    assert rms(fit(rng.normal(waves, 0.001), scale=scale * u.AA).continuum.data - waves) < 0.002
    dip = 1 - 2 * amplitude * bell(X, 6000, 0.8 * scale / 2.355)
    assert rms(fit(rng.normal(dip, 0.001), scale=scale * u.AA).continuum.data - 1) < 0.001


def test_a_model_built_on_it_can_be_pickled(rng):
    flux = rng.normal(2 + np.sin(X / 700) + bell(X, 5000, 9), 0.02)
    model = fit(flux).model + models.Gaussian1D(1 * u.Jy, 5002 * u.AA, 8 * u.AA)
    for one in model, DLSFitter()(model, X * u.AA, flux * u.Jy):
        assert_array_equal(pickle.loads(pickle.dumps(one))(X * u.AA), one(X * u.AA))


def test_the_zero_of_an_even_axis_does_not_matter(rng):
    y = rng.normal(2 + np.sin(X / 150), 0.02)
    near, far = (DLSFitter()(models.Spline1D(), x, y)(x) for x in (X - 3950, X))
    assert_allclose(near, far, atol=1e-6)


def test_padding_that_is_most_of_the_spectrum(rng):
    with pytest.warns(DLSWarning, match="is masked or unusable"):
        result = fit(np.where(X < 6800, 0, rng.normal(3, 0.02, 3000)))
    assert np.abs(result.continuum.data - 3).max() < 0.01


def test_the_chosen_scale_goes_with_the_waves(rng):
    slow, quick = (fit(rng.normal(1 + 0.05 * np.sin(X / w), 0.01)).scale for w in (300, 60))
    assert 50 * u.AA < quick < np.pi * 60 * u.AA < slow


@pytest.mark.filterwarnings("ignore:Physical type may be")  # specutils 2.0, on any velocity axis
def test_a_narrow_band_has_only_lines(rng):
    v = np.linspace(2, 8, 80)
    with warnings.catch_warnings(action="ignore"):
        result = fit(rng.normal(3 * bell(v, 5, 0.6), 0.1), v, u.km / u.s)
    assert np.abs(result.continuum.data).max() < 0.2
    assert fit(rng.normal(0, 0.1, 80), v, u.km / u.s).fit_info.message == "converged"
    with pytest.warns(DLSWarning, match="fill the narrow band"):
        fit(rng.normal(3 * bell(v, 5, 1.5), 0.1), v, u.km / u.s)
    with pytest.warns(DLSWarning, match="fill the narrow band"):
        fit(rng.normal(v > 6.5, 0.1), v, u.km / u.s)


def test_given_breaks(rng):
    truth = X / 4000 + 0.02 * (X > 6000)
    flux = rng.normal(truth, 0.02)
    result = fit(flux, breaks=[600 * u.nm])
    assert_allclose(result.breaks, [6000] * u.AA)
    assert rms(result.continuum.data - truth) < 0.002
    with warnings.catch_warnings(action="ignore"):
        smooth = fit(flux + (X > 6000), breaks=[])
    assert not smooth.breaks.size
    assert np.abs(np.diff(smooth.continuum.data)).max() < 0.2


@may_warn
def test_anchors(rng):
    truth = 1 + 0.3 * bell(X, 6000, 100)
    flux, inside = rng.normal(truth, 0.01), np.abs(X - 6000) < 30
    flux[1500] += 1
    assert fit(flux).continuum.data[1500] < 1.02
    result = fit(flux, anchors=[5970, 6030] * u.AA)
    assert rms((result.continuum.data - truth)[inside]) < 0.01
    assert_array_equal(np.flatnonzero(result.mask & inside), [1500])


@pytest.mark.parametrize(
    ("controls", "error"),
    [
        ({"scale": 2}, ValueError),
        ({"scale": 1 * u.AA}, ValueError),
        ({"scale": -50 * u.AA}, ValueError),
        ({"scale": np.nan}, ValueError),
        ({"scale": "wide"}, TypeError),
        ({"scale": 5 * u.kg}, u.UnitsError),
        ({"scale": 50, "model": models.Chebyshev1D(2)}, ValueError),
        ({"breaks": [9000] * u.AA}, ValueError),
        ({"breaks": [5000]}, TypeError),
        ({"breaks": [], "model": models.Spline1D(knots=3)}, ValueError),
        ({"anchors": [1, 2] * u.AA}, ValueError),
        ({"anchors": 5000 * u.AA}, TypeError),
        ({"anchors": [5000, 5100] * u.AA, "window": [6000, 7000] * u.AA}, ValueError),
        ({"anchors": [5000, 5100] * u.AA, "fitter": MEstimatorFitter()}, ValueError),
    ],
)
def test_controls_that_make_no_sense(controls, error):
    with pytest.raises(error, match=next(iter(controls))):
        fit(np.ones(3000), **controls)


def test_a_region_that_covers_no_pixel(rng):
    with pytest.warns(DLSWarning, match="exclude_regions covers no pixel from 400 to 450"):
        fit(rng.normal(1, 0.01, 3000), exclude_regions=[400, 450] * u.AA)


@may_warn
@settings(max_examples=120)
@given(
    st.sampled_from([4, 5, 7, 12, 30, 70, 300, 1100]),
    st.sampled_from(["even", "random", "repeated", "decades", "far"]),
    st.sampled_from([0, 1e-9, 0.01]),
    st.sampled_from([0, 1e-20, 1, -1e25]),
    st.integers(0, 99),
)
def test_a_straight_line_comes_back_on_any_grid(n, grid, noise, unit, seed):
    rng = np.random.default_rng(seed)
    x = {
        "even": np.arange(n) * 1.0,
        "random": rng.uniform(-1, 1, n),
        "repeated": np.arange(n) // 2 * 1.0,
        "decades": np.geomspace(1, 1e3, n),
        "far": 2.46e6 + np.r_[np.arange(n - 2), 3 * n, 3 * n + 1] / 100,
    }[grid]
    truth = 2 + (x - x.min()) / np.ptp(x) * (seed % 2 and n > 4)
    y = rng.normal(truth, noise)
    y[n // 2] += 1e20 * (n > 30)
    fitted = DLSFitter()(models.Spline1D(), x, unit * y)
    assert rms(fitted(x) - unit * truth) <= abs(unit) * (0.02 if n > 12 else 0.05)


@may_warn
def test_a_fill_value_among_few_uneven_points():
    for seed in range(10):
        x = np.random.default_rng(seed).uniform(-1, 1, 70)
        y = np.where(np.arange(70) == 35, 1e20, 3 + x)
        assert rms(DLSFitter()(models.Spline1D(), x, y)(x) - 3 - x) < 0.02


@pytest.mark.parametrize("kind", ["one", "stack", "list", "collection"])
@pytest.mark.filterwarnings("ignore:Not all spectra have")
def test_results_are_pickled_with_their_spectra(ramp, kind):
    x, y, _ = ramp
    details = {"redshift": 0.1, "meta": {"object": "a"}, "rest_value": 5000 * u.AA}
    one, stack = (
        Spectrum(
            flux * u.Jy,
            x * u.AA,
            uncertainty=StdDevUncertainty(0 * flux + 0.02),
            velocity_convention="optical",
            **details,
        )
        for flux in (y, np.array([y, y]))
    )
    spectra = {
        "one": one,
        "stack": stack,
        "list": [one, stack],
        "collection": SpectrumCollection.from_spectra([one, one]),
    }[kind]
    results = [fit_continuum(spectra)]
    results.append(pickle.loads(pickle.dumps(results[0])))
    before, after = (result if kind == "one" else result[1] for result in results)
    assert_array_equal(after.normalized.flux, before.normalized.flux)
    assert_array_equal(after.normalized.uncertainty.array, before.normalized.uncertainty.array)
    assert after.normalized.meta == {"object": "a"}
    if kind != "collection":  # specutils drops these when it collects spectra
        assert after.normalized.redshift.value == pytest.approx(0.1)
        assert after.normalized.rest_value == 5000 * u.AA


def busy(rng, n=3000):
    x = np.linspace(4000, 8000, n)
    truth = bell(x, 6200, 1500) * (1 + 0.03 * np.sin(x / 150)) * np.where(x > 7000, 1.2, 1)
    return x, rng.normal(truth * lines(rng, 60, 5, x=x) * (1 - 0.5 * bell(x, 4900, 40)), 0.01)


@may_warn
@pytest.mark.parametrize("n", [150, 3000])
def test_units_scaling_and_direction_change_nothing(rng, n):
    x, y = busy(rng, n)
    first = fit(y, x).continuum
    same = [
        fit(1e-17 * y, x).continuum.data * 1e17,
        fit(y, x / 1e4, u.um).continuum.data,
        fit(y[::-1], x[::-1]).continuum.data[::-1],
        fit(y[::-1], x).continuum.data[::-1],
    ]
    for curve in same:
        assert_allclose(curve, first.data, rtol=1e-4)  # the network has single precision
    # The curve is the same in frequency, but a spline in another x holds it a little differently.
    other = fit(y, (x * u.AA).to_value(u.THz, u.spectral()), u.THz).continuum.data
    assert rms((other - first.data) / first.uncertainty.array) < 0.03


@pytest.mark.parametrize("flaw", ["hot", "dead"])
def test_bad_pixels_are_not_taken_for_counts(rng, flaw):
    truth = 100 * (1 + 0.3 * np.sin(X / 700))
    share, factor = (0.03, rng.uniform(5, 15, 3000)) if flaw == "hot" else (0.2, 0)
    y = rng.normal(truth, truth / 50) * np.where(rng.random(3000) < share, factor, 1)
    assert rms(fit(y).continuum.data / truth - 1) < 0.005


@may_warn
@pytest.mark.parametrize("kind", ["white", "smoothed", "counts"])
def test_given_errors_always_count(rng, kind):
    x = np.linspace(4000, 7000, 3000)
    truth, bad = 4 + 1.2 * np.sin(x / 700), np.abs(x - 5500) < 500
    seen = truth + (2 if kind == "counts" else 0.8) * np.cos(np.pi * (x - 5500) / 1000) ** 2 * bad
    errors, found = StdDevUncertainty(np.where(bad, 200, 2 if kind == "counts" else 0.08)), []
    for _ in range(9):
        noise = gaussian_filter1d(rng.normal(size=3000), 8 if kind == "smoothed" else 0.1)
        y = 1.0 * rng.poisson(seen) if kind == "counts" else seen + 0.08 * noise / noise.std()
        curve = fit_continuum(Spectrum(y * u.Jy, x * u.AA, uncertainty=errors)).continuum.data
        found.append(rms(curve / truth - 1))
    assert np.median(found) < (0.06 if kind == "counts" else 0.015)


@may_warn
def test_the_covariance_gives_the_error_of_a_mean():
    scores = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        truth = bell(X, 6000, 2000) * (1 + 0.03 * np.sin(X / rng.uniform(150, 500) + seed))
        result = fit(rng.normal(truth * lines(rng, 80, 4), 0.02))
        spline = result.model
        size = len(spline.t) - 4
        terms = BSpline(spline.t, np.eye(size), 3)(X)
        for part in np.split(np.arange(3000), 10):
            mean = terms[part].mean(axis=0)
            error = np.sqrt(mean @ result.fit_info.param_cov[:size, :size] @ mean)
            scores.append(np.mean((result.continuum.data - truth)[part]) / error)
    assert 0.5 < rms(scores) < 1.3


@may_warn
def test_counts_less_a_background_that_varies(rng):
    x = np.linspace(1100, 1400, 20_000)
    gain, dark = 1 + ((x - 1250) / 150) ** 2, 0.1 + 0.02 * np.sin(x / 3)
    curve = fit(gain * (rng.poisson(0.1 / gain + dark) - dark), x).continuum.data
    assert rms(curve - 0.1) < 0.02


@pytest.mark.parametrize("level", [-1, 0])
def test_spikes_of_one_height_are_no_counts(rng, level):
    y = rng.normal(level, 0.01, 3000) + 5 * (rng.random(3000) < 0.05)
    assert rms(fit(y).continuum.data - level) < 0.002


@pytest.mark.parametrize("mean", [0.3, 0.6, 1, 2])
def test_empty_pixels_are_no_baseline(rng, mean):
    x = np.linspace(4000, 8000, 20_000)
    truth = mean * (0.7 + 0.6 * (x - 4000) / 4000)
    assert rms(fit(1.0 * rng.poisson(truth), x).continuum.data / truth - 1) < 0.05
