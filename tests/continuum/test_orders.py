"""Echelle orders, fitted together and merged."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Chebyshev1D
from astropy.nddata import StdDevUncertainty
from helpers import bell, may_warn, missed, rms
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumCollection

from astropy_dls import DLSWarning, fit_continuum, read_spectrum


def star(x):
    """A line that fills the order at 5000 Angstrom, among narrow ones."""
    return (1 - 0.6 / (1 + ((x - 5000) / 9) ** 2) ** 1.5) * (1 - 0.4 * bell(x % 7.3, 3, 0.15))


def echelle(rng, numbers=range(106, 93, -1), width=0.65, lines=star):
    spectra, truths, t = [], [], np.linspace(-1, 1, 800)
    for number in numbers:
        x = 5e5 / number * (1 + width * t / number)
        truth = (300 + number) ** 2 * np.cos(t + (number - 100) / 80) ** 2 / 10
        sigma = np.sqrt(truth)
        flux = rng.normal(truth * lines(x), sigma)
        spectra.append(Spectrum(flux * u.ct, x * u.AA, uncertainty=StdDevUncertainty(sigma)))
        truths.append(truth)
    return spectra, np.array(truths)


def errors(result, truths):
    return np.array([rms(c.data / t - 1) for c, t in zip(result.continuum, truths, strict=True)])


def test_an_order_that_a_line_fills(rng):
    spectra, truths = echelle(rng)
    with pytest.warns(DLSWarning, match="in doubt"):
        result = fit_continuum(spectra)
    assert errors(result, truths).max() < 0.01
    assert "neighbouring orders" in result.fit_info[6].message
    assert result.mask[6][300:500].all()
    one = pickle.loads(pickle.dumps(result))[6]
    assert_array_equal(one.continuum.flux, result.continuum[6].flux)
    assert_allclose(one.model(spectra[6].spectral_axis), one.continuum.flux)
    assert len(one.fit_info.subsets) > 10


@may_warn
def test_the_wings_in_the_next_orders(rng):
    spectra, truths = echelle(
        rng, range(103, 96, -1), lines=lambda x: 1 - 0.6 / (1 + ((x - 5000) / 5) ** 2)
    )
    result = fit_continuum(spectra)
    assert np.abs(np.array([c.data for c in result.continuum]) / truths - 1).max() < 0.02


@may_warn
@pytest.mark.parametrize("centre", [5000, 5010, 5025])
@pytest.mark.parametrize(("height", "trough"), [(1.5, 0), (4, 0), (1, 0.7)])
def test_a_broad_emission_line_that_fills_an_order(rng, centre, height, trough):
    def lines(x):
        return (1 + height * bell(x, centre, 9)) * (1 - trough * bell(x, centre - 15, 5))

    spectra, truths = echelle(rng, range(105, 94, -1), lines=lines)
    assert errors(fit_continuum(spectra), truths).max() < 0.01


@may_warn
@pytest.mark.parametrize("width", [0.4, 0.65])
def test_tilts_of_their_own_are_no_lines(rng, width):
    spectra, truths = echelle(rng, width=width, lines=np.ones_like)
    tilts = np.exp(rng.normal(0, 0.06, (len(spectra), 1)) * np.linspace(-1, 1, 800))
    spectra = [Spectrum(t * s.flux, s.spectral_axis) for t, s in zip(tilts, spectra, strict=True)]
    assert errors(fit_continuum(spectra), tilts * truths).max() < 0.005


@may_warn
def test_a_blaze_that_is_irregular_in_some_orders_makes_no_lines(rng):
    spectra, truths = echelle(rng, range(115, 85, -1), width=0.4, lines=np.ones_like)
    losses = np.r_[np.zeros(20), rng.uniform(0, 0.25, 10)][:, None]
    shapes = 1 - losses * np.linspace(0, 1, 800) ** 6
    spectra = [Spectrum(t * s.flux, s.spectral_axis) for t, s in zip(shapes, spectra, strict=True)]
    assert errors(fit_continuum(spectra), shapes * truths).max() < 0.005


@may_warn
def test_the_end_of_an_order_is_no_line(reference):
    orders = read_spectrum(reference / "data/archive/iraf_multispec_tres.fits")
    merged = fit_continuum(orders).merged()
    for place, error in (7510, 0.07), (7707, 0.07), (8035, 0.04):
        end = np.abs(merged.spectral_axis.value - place) < 3
        assert np.median(merged.data[end]) == pytest.approx(1, abs=error)


@may_warn
def test_it_can_be_turned_off(rng):
    spectra, truths = echelle(rng)
    result = fit_continuum(spectra, orders=False)
    assert_array_equal(result.continuum[6].flux, fit_continuum(spectra[6]).continuum.flux)
    assert errors(result, truths)[6] > 0.02


@may_warn
@pytest.mark.filterwarnings("ignore:Not all spectra have")
@pytest.mark.parametrize("how", ["reversed", "frequency", "collection", "skipping", "two chips"])
def test_as_they_come(rng, how):
    spectra, truths = echelle(
        rng, [*range(107, 96, -1), 95, 94, 93] if how == "skipping" else range(106, 93, -1)
    )
    if how == "reversed":
        spectra, truths = spectra[::-1], truths[::-1]
    elif how == "frequency":
        spectra = [Spectrum(s.flux, u.Quantity(s.spectral_axis.to(u.THz))) for s in spectra]
    elif how == "collection":
        spectra = SpectrumCollection.from_spectra(spectra)
    elif how == "two chips":
        spectra = [s[part] for part in (np.s_[:300], np.s_[330:]) for s in spectra]
        truths = [t[part] for part in (np.s_[:300], np.s_[330:]) for t in truths]
    assert errors(fit_continuum(spectra), truths).max() < 0.015


@may_warn
def test_dead_orders_do_no_harm(rng):
    spectra, truths = echelle(rng)
    for i, flux in (2, np.zeros(800)), (9, rng.normal(0, 30, 800)):
        spectra[i] = Spectrum(flux * u.ct, spectra[i].spectral_axis)
    result = fit_continuum(spectra)
    assert np.delete(errors(result, truths), [2, 9]).max() < 0.01
    assert not result.converged[2]
    assert np.abs(result.continuum[9].data).max() < 10
    merged = result.merged()
    assert merged.mask[np.abs(merged.spectral_axis.value - 5e5 / 104) < 10].all()


@may_warn
def test_detectors_with_nothing_in_common(rng):
    spectra, _ = echelle(rng, width=0.45, lines=np.ones_like)
    t = np.linspace(0, 1, 800)
    truths = [
        rng.uniform(1, 9) * (1 + 0.2 * np.sin(rng.uniform(2, 6) * t + rng.uniform(0, 6)))
        for _ in spectra
    ]
    spectra = [
        Spectrum(rng.normal(truth, 0.02) * u.Jy, s.spectral_axis)
        for s, truth in zip(spectra, truths, strict=True)
    ]
    together, apart = (errors(fit_continuum(spectra, orders=o), truths) for o in (None, False))
    assert together.max() < 1.2 * apart.max()


@may_warn
@pytest.mark.parametrize("width", [0.65, 0.4])
def test_merged(rng, width):
    spectra, _ = echelle(rng, width=width)
    spectra[3].mask = np.arange(800) == 400
    spectra[0].meta["object"] = "a star"
    merged = fit_continuum(spectra).merged()
    x, sigma = merged.spectral_axis.value, merged.uncertainty.array
    assert np.diff(x).min() > 0
    assert np.sum(np.diff(x) > 1) == (12 if width < 0.5 else 0)
    assert_array_equal(x[merged.mask], spectra[3].spectral_axis.value[[400]])
    pulls = ((merged.data - star(x)) / sigma)[~merged.mask]
    assert 0.8 < rms(pulls) < 1.1
    assert np.abs(np.convolve(pulls, np.ones(100) / 100)).max() < 0.8  # no seams
    assert merged.meta == {"object": "a star"}


@may_warn
def test_an_overlap_has_the_weight_of_both(rng):
    x = np.linspace(4000, 5000, 1001)
    parts = [
        Spectrum(
            rng.normal(2, s, 601) * u.Jy,
            axis * u.AA,
            uncertainty=StdDevUncertainty(np.full(601, s)),
        )
        for axis, s in [(x[:601], 0.06), (x[400:], 0.08)]
    ]
    merged = fit_continuum(parts, Chebyshev1D(0)).merged()
    assert_allclose(merged.spectral_axis.value, x)
    assert_allclose(merged.uncertainty.array[[100, 500, 900]], [0.03, 0.024, 0.04], rtol=0.02)


def test_what_cannot_be_orders(rng):
    spectra, _ = echelle(rng)
    with pytest.raises(ValueError, match="orders=True needs the default model"):
        fit_continuum(spectra, Chebyshev1D(3), orders=True)
    with pytest.raises(ValueError, match="orders=True needs two or more"):
        fit_continuum(spectra[0], orders=True)
    stack = Spectrum(rng.normal(1, 0.01, (2, 800)) * u.Jy, spectra[0].spectral_axis)
    with pytest.raises(ValueError, match="share an axis"):
        fit_continuum(stack).merged()


@may_warn
def test_observed_orders(observed):
    found = []
    for name in "a_star", "sun", "k_star":
        for snr in 30, 200:
            orders = observed.echelle(name, snr, 0)
            result = fit_continuum([Spectrum(o.flux * u.ct, o.wavelength * u.AA) for o in orders])
            found.append(100 * rms(errors(result, [o.continuum for o in orders])))
    assert np.exp(np.mean(np.log(found))) < 0.5
    assert max(found) < 2


@may_warn
def test_paschen_lines_keep_their_wings(reference):
    merged = fit_continuum(read_spectrum(reference / "data/archive/hpf_goldilocks.fits")).merged()
    x = merged.spectral_axis.value

    def level(centre):
        return np.nanmedian(merged.data[np.abs(x - centre) < 2])

    assert level(10052) < level(10037) - 0.05 < level(10020) - 0.08
    assert level(10020) < 0.98
    assert level(10350) == pytest.approx(1, abs=0.01)


@may_warn
@pytest.mark.parametrize("width", [0.65, 0.8])
def test_orders_with_levels_of_their_own(rng, width):
    spectra, truths = echelle(rng, width=width)
    gains = np.exp(rng.normal(0, 0.2, len(spectra)))
    spectra = [Spectrum(g * s.flux, s.spectral_axis) for g, s in zip(gains, spectra, strict=True)]
    assert errors(fit_continuum(spectra), gains[:, None] * truths).max() < 0.01


@may_warn
@pytest.mark.parametrize("most", [1.45, pytest.param(0.5, marks=missed("1.3%"))])
def test_a_b_star_under_the_harps_blaze(reference, most):
    case = np.load(reference / "data/truth/orders/model_b_star_harps.npz")
    orders = SpectrumCollection(case["flux"] * u.ct, case["wavelength"] * u.AA)
    assert 100 * rms(fit_continuum(orders).continuum.flux.value / case["continuum"] - 1) < most
