"""Lines from the pixels and from a model, any function of a fit, and the choice between models."""

import measures
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.modeling import fitting, models
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from helpers import bell, may_warn
from numpy.testing import assert_allclose
from scipy.integrate import quad
from specutils import SpectralRegion, Spectrum, analysis

from astropy_dls import (
    DLSFitter,
    DLSWarning,
    MEstimatorFitter,
    compare_models,
    fit_continuum,
    measure_lines,
    propagate,
    standard_error,
)
from astropy_dls._cli import main
from astropy_dls._io import stored

X = np.linspace(6400, 6700, 601)
REGION = [6540, 6580] * u.AA
AREA = 3 * np.sqrt(2 * np.pi)
FLAM = u.erg / u.s / u.cm**2 / u.AA


def spectrum(rng, shape=(), **parts):
    flux = rng.normal(2 + 4 * bell(X, 6560, 3), 0.05, (*shape, len(X)))
    return Spectrum(flux * u.Jy, X * u.AA, uncertainty=StdDevUncertainty(0 * flux + 0.05), **parts)


@pytest.mark.parametrize("model", [None, models.Chebyshev1D(1)])
def test_values_agree_with_specutils(rng, model):
    result, region = fit_continuum(spectrum(rng), model), SpectralRegion(*REGION)
    (row,) = result.measure(region)
    assert u.allclose(row["flux"], analysis.line_flux(result.subtracted, region))
    assert u.allclose(
        row["equivalent_width"], analysis.equivalent_width(result.normalized, regions=region)
    )
    assert u.allclose(row["center"], analysis.centroid(result.subtracted, region))
    assert u.allclose(
        result.measure(REGION.to(u.THz, u.spectral()) * [1.000001, 0.999999])["flux"], row["flux"]
    )


def test_errors_have_the_continuums_correlations(rng):
    result = fit_continuum(spectrum(rng, (150,)), models.Chebyshev1D(1), window=[6520, 6600] * u.AA)
    (row,) = result.measure(REGION)
    for name in "center", "flux", "equivalent_width":
        assert row[name].shape == (150,)
        assert float(row[name].std() / row[f"{name}_error"].mean()) == pytest.approx(1, abs=0.2)
    assert row["flux_error"].value.mean() > 1.15 * 0.05 * 0.5 * 81**0.5


@may_warn
def test_errors_on_observed_spectra(observed):
    cases = [case for case in observed.CASES if case[0] in ("galaxy", "white_dwarf", "quasar")]
    ours, usual = measures.pulls(observed, cases)
    assert 0.6 < ours < min(usual, 1.3)


def test_masked_pixels_are_bridged_and_counted(rng):
    mask = np.isin(np.arange(601), [280, 300, 316, 317])
    whole = spectrum(rng)
    holed = Spectrum(np.where(mask, 1e9 * u.Jy, whole.flux), whole.spectral_axis, mask=mask)
    one, other = (fit_continuum(s, models.Const1D()).measure(REGION)[0] for s in (whole, holed))
    assert (one["n_masked"], other["n_masked"]) == (0, 4)
    assert u.allclose(one["flux"], other["flux"], 0.01)


def test_regions_off_the_axis(rng):
    result = fit_continuum(spectrum(rng), models.Const1D())
    with pytest.raises(ValueError, match="spans 6400 Angstrom to 6700"):
        result.measure([4000, 4100] * u.AA)
    with pytest.warns(DLSWarning, match="only a part"):
        result.measure([6690, 6800] * u.AA)
    parts = fit_continuum([spectrum(rng)[:300], spectrum(rng)[250:]], models.Const1D())
    assert np.isnan(parts.measure(REGION)["flux"][0]).tolist() == [True, False]


def test_the_plot_marks_them(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = fit_continuum(spectrum(rng), models.Const1D())
    result.measure(REGION)
    figure = result.plot()
    (span,) = [patch for patch in figure.axes[0].patches if patch.get_label() == "measured"]
    assert (span.get_x(), span.get_width()) == (6540, 40)
    pyplot.close(figure)


def test_the_command_writes_one_table(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, gain in ("a", 1), ("b", 2):
        QTable({"wavelength": X * u.AA, "flux": gain * spectrum(rng).flux}).write(f"{name}.ecsv")
    call = ["a.ecsv", "b.ecsv", "--measure", "654:658nm", "--measure", "6600:6620"]
    for output, name in ("lines.fits", "lines.fits"), ("out", "out/measurements.ecsv"):
        assert main([*call, "--model", "chebyshev:0", "-o", output]) == 0
        table = QTable.read(name)
        assert list(table["file"].astype(str)) == ["a.ecsv"] * 2 + ["b.ecsv"] * 2
        assert_allclose(table["flux"].to_value(u.Jy * u.AA), [4 * AREA, 0, 8 * AREA, 0], atol=1.5)
    assert (tmp_path / "out" / "a.ecsv").exists()
    assert main([*call, "-o", "lines.fits"]) == 1


@pytest.mark.parametrize("block", [8_000_000, 20_000])
@pytest.mark.parametrize("axes", [("RA---TAN", "DEC--TAN"), ("LINEAR", "LINEAR")])
def test_the_command_writes_maps(rng, tmp_path, monkeypatch, block, axes):
    monkeypatch.setattr(stored, "BLOCK_BYTES", block)
    gains = np.arange(1.0, 7).reshape(2, 3)
    cards = {"CTYPE1": axes[0], "CTYPE2": axes[1], "CRVAL1": 150, "CDELT1": 1e-4, "CDELT2": 1e-4}
    cards |= {"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CRVAL3": 6400, "CDELT3": 0.5, "CRPIX3": 1}
    fits.writeto(tmp_path / "c.fits", spectrum(rng, (3, 2)).data.T * gains, fits.Header(cards))
    call = [
        tmp_path / "c.fits",
        "--measure",
        "6540:6580",
        "--model",
        "chebyshev:0",
        "-o",
        tmp_path / "m.fits",
    ]
    assert main(list(map(str, call))) == 0
    flux, header = fits.getdata(tmp_path / "m.fits", "FLUX", header=True)
    assert_allclose(flux, 4 * AREA * gains, rtol=0.03)
    assert (header["CTYPE1"], header["CRVAL1"]) == (axes[0], 150)


def fitted_exactly(model, x=X):
    fitter = MEstimatorFitter("ols")
    y = model(x)
    noise = 1e-7 * np.max(y) * np.random.default_rng(0).normal(size=len(x))
    return fitter(model, x, y + noise), fitter.fit_info


@pytest.mark.parametrize(
    "line",
    [
        models.Gaussian1D(4, 6560, 3), models.Lorentz1D(-1, 6560, 5), models.Voigt1D(6560, 3, 4, 5),
        models.Moffat1D(4, 6560, 5, 2), models.Drude1D(4, 6560, 6),
    ],
)  # fmt: skip
def test_each_profile_against_its_integral(line):
    (row,) = measure_lines(*fitted_exactly(line + models.Const1D(2)))
    area = sum(
        quad(line, *ends, limit=200)[0] for ends in [(1, 6560), (6560, 13e3), (13e3, np.inf)]
    )
    assert_allclose(
        [row["center"], row["flux"], row["equivalent_width"]], [6560, area, -area / 2], 1e-3
    )
    assert line(6560 + row["fwhm"] / 2) / line(6560) == pytest.approx(0.5, abs=1e-3)
    assert 0.4 < row["misfit"] < 2


def test_a_line_anywhere_in_the_model():
    one = models.Const1D(1, fixed={"amplitude": True})
    slope, line = models.Linear1D(0.001, -4.56), models.Gaussian1D(0.5, 6560, 3)
    (row,) = measure_lines(*fitted_exactly(slope * (one - line)))
    assert_allclose([row["flux"], row["equivalent_width"]], [-AREA, AREA / 2], 1e-5)

    depth, base = models.Gaussian1D(-3, 6560, 3), models.Const1D(np.e, fixed={"amplitude": True})
    (row,) = measure_lines(*fitted_exactly(slope * base**depth))
    assert row["equivalent_width"] == pytest.approx(np.trapezoid(-np.expm1(depth(X)), X), 1e-4)

    shift = models.Scale(1 / 1.312, fixed={"factor": True})
    (row,) = measure_lines(
        *fitted_exactly(shift | (models.Gaussian1D(4, 5000, 3) + models.Const1D(2)))
    )
    assert_allclose([row["center"], row["flux"]], [6560, 4 * AREA * 1.312], 1e-5)

    rest = models.Gaussian1D(4, 5000, 3, fixed={"mean": True}) + models.Const1D(2)
    (row,) = measure_lines(*fitted_exactly(models.RedshiftScaleFactor(0.312) | rest, X / 1.312**2))
    assert row["center"] == pytest.approx(5000 / 1.312)
    assert row["center_error"] > 0


@pytest.mark.parametrize(
    ("x_unit", "unit"), [(u.AA, FLAM), (u.nm, FLAM), (u.THz, FLAM), (u.AA, u.mJy), (u.THz, u.mJy)]
)
def test_a_flux_is_over_the_axis_of_its_density(rng, x_unit, unit):
    x, line = (X * u.AA).to(x_unit, u.spectral()), 4 * bell(X, 6560, 3)
    fitter, guess = (
        DLSFitter(refine=True),
        models.Gaussian1D(4 * unit, x[320], abs(x[320] - x[326])),
    )
    fitted = fitter(guess + models.Const1D(2 * unit), x, rng.normal(2 + line, 1e-3) * unit)
    (row,) = measure_lines(fitted, fitter.fit_info)
    over = (X * u.AA).to(u.AA if unit == FLAM else u.Hz, u.spectral())
    assert u.allclose(row["flux"], abs(np.trapezoid(line * unit, over)), 1e-3)
    assert u.allclose(row["equivalent_width"], -abs(np.trapezoid(line / 2, x)), 2e-3)


def doublet():
    second = models.Gaussian1D(1, 6600, 3, name="second")
    second.amplitude.tied, second.stddev.tied = lambda m: m.amplitude_0 / 3, lambda m: m.stddev_0
    second.mean.tied = lambda m: m.mean_0 + 40
    return models.Gaussian1D(3, 6560, 3) + second + models.Const1D(2)


def test_ties_and_propagate(fitter, rng):
    fitted = fitter(doublet(), X, rng.normal(doublet()(X), 0.05))
    info = fitter.fit_info
    first, second = measure_lines(fitted, info)
    assert (first["name"], second["name"]) == ("Gaussian1D_0", "second")
    assert_allclose(
        [first["flux_error"], first["center_error"]],
        [3 * second["flux_error"], second["center_error"]],
        1e-4,
    )
    slopes = np.array([fitted.stddev_0.value, 0, fitted.amplitude_0.value, 0])
    error = np.sqrt(slopes @ info.param_cov @ slopes)
    assert first["flux_error"] == pytest.approx(np.sqrt(2 * np.pi) * error, 1e-4)
    assert_allclose(
        propagate(lambda m: m.amplitude_0 / m.amplitude_1, fitted, info), [3, 0], atol=1e-9
    )
    assert propagate(lambda m: m.mean_1, fitted, info)[1] == pytest.approx(
        info.param_cov[1, 1] ** 0.5, 1e-4
    )


@may_warn
def test_what_is_not_determined_has_no_error(rng):
    fitter = DLSFitter()
    fitted = fitter(models.Linear1D() + models.Const1D(), X, rng.normal(X))
    value, error = propagate(
        lambda m: [m.slope_0.value, m.amplitude_1.value], fitted, fitter.fit_info
    )
    assert np.isnan(error).tolist() == [False, True]
    assert value[0] == pytest.approx(1, abs=0.01)
    with pytest.raises(ValueError, match="no line to measure"):
        measure_lines(fitted, fitter.fit_info)
    with pytest.raises(ValueError, match="not that of this model"):
        measure_lines(doublet(), fitter.fit_info)
    with pytest.raises(TypeError, match="fit_info=True"):
        measure_lines(doublet(), None)


@may_warn
def test_intervals_cover_under_cosmic_rays():
    assert 0.6 < measures.coverage(DLSFitter(refine=True), 60) < 0.76


@pytest.mark.parametrize("kept", [True, ["param_cov"]])
def test_maps(rng, kept):
    pytest.importorskip("dask")
    if not hasattr(fitting, "FitInfoArrayContainer"):
        pytest.skip("fit_info needs astropy 7.1")
    gains = np.array([[1, 2, np.nan], [3, 4, 5]])
    cube = rng.normal(2 + gains * 3 * bell(X, 6560, 3)[:, None, None], 0.05)
    guess, fitter = (
        models.Gaussian1D(3 * FLAM, 6560 * u.AA, 3 * u.AA) + models.Const1D(2 * FLAM),
        DLSFitter(),
    )
    fitted = fitting.parallel_fit_dask(
        model=guess, fitter=fitter, data=cube, data_unit=FLAM, world=(X * u.AA,), fitting_axes=0,
        fit_info=kept, scheduler="synchronous",
    )  # fmt: skip
    (row,) = measure_lines(fitted, fitter.fit_info)
    assert_allclose(row["flux"].to_value(FLAM * u.AA), 3 * AREA * gains, rtol=0.03)
    assert np.nanmax(np.abs(row["center"] - 6560 * u.AA) / row["center_error"]) < 4
    value, error = propagate(lambda m: m.amplitude_0 / m.amplitude_1, fitted, fitter.fit_info)
    assert_allclose(value, 1.5 * gains, rtol=0.03)
    assert np.isnan(error).sum() == 1


@pytest.mark.parametrize("height", [0, 4])
def test_one_gaussian_against_two(height):
    assert measures.right_choices(DLSFitter(), height, 15) >= 14


def test_the_table_of_models(rng):
    fitter, series = DLSFitter(), [models.Polynomial1D(degree) for degree in (3, 0, 1)]
    x = np.linspace(0, 1, 200)
    table = compare_models(fitter, series, x, rng.normal(x, 0.1) + 9 * (np.arange(200) == 7))
    assert [model.degree for model in table["model"]] == [3, 0, 1]
    assert table["probability"].sum() == pytest.approx(1)
    assert table["probability"][2] > 0.9
    assert fitter.fit_info is None
    with pytest.raises(TypeError, match="two or more"):
        compare_models(fitter, series[:1], x, x)


def test_the_fit_info_of_another_fit_draws_a_warning(rng):
    fitter, guess = DLSFitter(), models.Gaussian1D(4, 6560, 3) + models.Const1D(2)
    first = fitter(guess, X, spectrum(rng).data)
    fitter(guess, X, spectrum(rng).data)
    with pytest.warns(DLSWarning, match="another model's"):
        measure_lines(first, fitter.fit_info)


@may_warn
def test_a_voigt_without_wings_has_the_errors_of_a_gaussian(rng):
    fitter, rows = DLSFitter(refine=True), []
    y = rng.normal(2 + 4 * np.exp(-(np.abs((X - 6560) / 4) ** 2.1)), 0.05)
    for line in models.Voigt1D(6560, 4, 1, 6), models.Gaussian1D(4, 6560, 3):
        rows += measure_lines(fitter(line + models.Linear1D(0, 2), X, y), fitter.fit_info)
    assert 0.5 < rows[0]["equivalent_width_error"] / rows[1]["equivalent_width_error"] < 3


@may_warn
def test_a_profile_that_an_m_estimator_half_rejects_misfits(rng):
    x, fitter = np.arange(100.0), MEstimatorFitter()
    y = rng.normal(10 + 100 * bell(x, 50, 2) + 25 * bell(x, 53, 1) + 25 * bell(x, 46, 1))
    fitted = fitter(models.Gaussian1D(100, 50, 2) + models.Const1D(10), x, y)
    assert measure_lines(fitted, fitter.fit_info)["misfit"][0] > 10


def test_a_model_set_has_a_column_for_each_member(rng):
    fitter, y = DLSFitter(), rng.normal([X / 1000, X / 500], 0.01)
    fitted = fitter(models.Linear1D([0, 0], [0, 0], n_models=2), X, y)
    value, error = propagate(lambda m: m(6500), fitted, fitter.fit_info)
    assert_allclose(value, [6.5, 13], atol=4 * error.max())
    assert_allclose(error, 0.01 / len(X) ** 0.5 * 1.6, rtol=0.3)


@may_warn
def test_exposures_have_their_template_in_their_errors(rng):
    lines = 1 - 0.5 * bell(X, 6560, 8) - 0.3 * bell(X, 6480, 1)
    exposures = Spectrum(rng.normal(lines, 0.01, (4, len(X))) * u.Jy, X * u.AA)
    (row,) = fit_continuum(exposures, template="median").measure([6520, 6600] * u.AA)
    (alone,) = fit_continuum(exposures).measure([6520, 6600] * u.AA)
    assert u.allclose(row["equivalent_width"], 4 * (2 * np.pi) ** 0.5 * u.AA, atol=0.4 * u.AA)
    assert row["equivalent_width_error"].min() > 0.7 * alone["equivalent_width_error"].min()


@pytest.mark.parametrize("suffix", ["ecsv", "csv"])
def test_files_in_different_units(rng, tmp_path, suffix):
    one, files = spectrum(rng), [str(tmp_path / name) for name in ("a.ecsv", "b.ecsv")]
    for file, unit in zip(files, (u.AA, u.nm), strict=True):
        QTable({"wave": (X * u.AA).to(unit), "flux": one.flux}).write(file)
    assert main([*files, "--measure", "6540:6580AA", "-o", str(tmp_path / f"m.{suffix}")]) == 0
    table = QTable.read(tmp_path / f"m.{suffix}")
    if suffix == "csv":
        assert list(table["center_unit"]) == ["Angstrom", "nm"]
        assert_allclose(table["center"], [6560, 656], rtol=1e-4)
    else:
        assert_allclose(table["center"].value, 6560, rtol=1e-4)


@pytest.mark.parametrize("noise", ["measured", "given", "poisson"])
@pytest.mark.parametrize("height", [0, 25])
def test_the_choice_of_a_model_under_each_kind_of_noise(rng, noise, height):
    one = models.Const1D(30) + models.Gaussian1D(200, 6560, 3)
    two = one + models.Gaussian1D(10, 6585, 3, fixed={"mean": True, "stddev": True})
    mean = one(X) + height * bell(X, 6585, 3)
    weights = None if noise == "poisson" else mean**-0.5
    table = compare_models(DLSFitter(noise=noise), [one, two], X, rng.poisson(mean), weights)
    assert table["probability"][int(height > 0)] > 0.8


def test_a_degenerate_winner_draws_a_warning(rng):
    twice = models.Linear1D(0, 1) + models.Const1D()
    with pytest.warns(DLSWarning, match="of the likeliest model"):
        compare_models(DLSFitter(), [models.Const1D(), twice], X, rng.normal(X, 1))


def test_the_misfit_of_counts_is_about_one(rng):
    model, fitter = models.Const1D(3) + models.Gaussian1D(200, 6560, 15), DLSFitter(noise="poisson")
    fitted = fitter(model, X, rng.poisson(model(X)))
    assert measure_lines(fitted, fitter.fit_info)["misfit"][0] == pytest.approx(1, abs=0.4)


def test_a_line_on_an_axis_of_velocity(rng):
    fitter, speed = DLSFitter(), (X - 6560) * u.km / u.s
    y = rng.normal(4 * bell(X, 6560, 3), 0.01) * u.Jy
    fitted = fitter(models.Gaussian1D(3, 1, 2), speed, y)
    (row,) = measure_lines(fitted, fitter.fit_info)
    assert u.allclose(row["flux"], 4 * AREA * u.Jy * u.km / u.s, 0.01)
    assert np.isnan(row["equivalent_width"])


def test_a_function_may_give_a_parameter_or_a_list_of_them(rng):
    fitter, given = DLSFitter(calc_uncertainties=True), spectrum(rng)
    model = models.Const1D(2) + models.Gaussian1D(4, 6560, 3)
    fitted = fitter(model, given.spectral_axis, given.flux)
    errors = [fitted.mean_1.std, fitted.stddev_1.std] * u.AA
    assert u.allclose(propagate(lambda m: m.mean_1, fitted, fitter.fit_info)[1], errors[0])
    both = propagate(lambda m: [m.mean_1, m.stddev_1], fitted, fitter.fit_info)
    assert u.allclose(both[1], errors)


@pytest.mark.parametrize(
    ("profile", "line"),
    [
        (models.Voigt1D(6560, 600, 6, 8), models.Lorentz1D(300, 6560, 10)),
        (models.Voigt1D(6560, 600, 6, 8), models.Gaussian1D(300, 6560, 4)),
        (models.Moffat1D(300, 6560, 8, 3), models.Gaussian1D(300, 6560, 4)),
    ],
)
def test_the_errors_of_a_profile_that_is_driven_to_a_limit(rng, profile, line):
    fitter, found = DLSFitter(refine=True), []
    for _ in range(16):
        y = rng.normal(200 + line(X), 12)
        fitted = fitter(models.Const1D(200) + profile, X, y)
        (row,) = measure_lines(fitted, fitter.fit_info)
        error = standard_error(fitted, fitter.fit_info, 6560)
        found.append([row["flux"], fitted(6560), row["flux_error"], error])
    ratios = np.array(found)[:, 2:] / np.std(found, axis=0)[:2]
    assert ((ratios > 0.6) & (ratios < 2)).all()
