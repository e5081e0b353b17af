"""Fitted models in ASDF files."""

import configparser
import io
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import models
from astropy.tests.helper import assert_quantity_allclose

from astropy_dls import DLSFitter

asdf = pytest.importorskip("asdf")
pytest.importorskip("asdf_astropy")

FLAM = u.erg / (u.s * u.cm**2 * u.AA)


def declared_extensions():
    """Those of this tree's entry point, which an older installation would not know."""
    settings = configparser.ConfigParser()
    settings.read(Path(__file__).parents[2] / "setup.cfg")
    target = settings["options.entry_points"]["asdf.extensions"].split("=")[1]
    return pkgutil.resolve_name(target.strip())()


def reopened(model):
    """Written with this package's extension, and read by a program that lacks it."""
    file, (ours,) = io.BytesIO(), declared_extensions()
    with asdf.config_context() as config:
        config.add_extension(ours)
        asdf.AsdfFile({"model": model}).write_to(file)
        config.remove_extension(ours.extension_uri)
        file.seek(0)
        with asdf.open(file, lazy_load=False, memmap=False) as saved:
            return saved["model"]


def held(model):
    for name in model.param_names:
        getattr(model, name).fixed = True
    return model


@pytest.mark.parametrize(
    "model",
    [
        models.Chebyshev1D(3, name="continuum"),
        models.Legendre1D(2),
        models.Polynomial1D(2, domain=(4000, 7000)),
        models.Spline1D(knots=3),
        models.Spline1D(knots=[5500.0] * 4, bounds=[4000, 7000]),
        models.Linear1D(),
        models.Const1D() + models.Legendre1D(1, fixed={"c0": True}),
        models.Linear1D(1e-4, 1) ** held(models.Const1D(1)),
        held(models.Shift(-5000)) | models.Spline1D(knots=3),
        held(models.Shift(-500 * u.nm)) | models.Chebyshev1D(1),
        models.Chebyshev1D(1).coerce_units({"x": u.nm}, {"y": u.mJy}),
    ],
    ids=lambda model: type(model).__name__ + getattr(model, "op", ""),
)
def test_a_model_comes_back_with_its_units(ramp, model):
    x, y = ramp[0] * u.AA, ramp[1] * u.Jy
    fitted = DLSFitter()(model, x, y)
    for kept in fitted, DLSFitter()(fitted, x.to(u.nm), y.to(u.mJy)):
        before, saved = kept(x), reopened(kept)
        assert saved.name == model.name
        assert saved(x).unit == before.unit
        assert_quantity_allclose(saved(x.to(u.um)), before, rtol=1e-12)
        assert_quantity_allclose(kept(x), before, rtol=0)
    assert_quantity_allclose(DLSFitter()(saved, x, y)(x), fitted(x), rtol=1e-3)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(u.d, u.mag), (u.pix, 1), (1, u.adu)], ids=str)
def test_magnitudes_and_plain_numbers(ramp, x_unit, y_unit):
    x, y = ramp[0] * x_unit, ramp[1] * y_unit
    fitted = DLSFitter()(models.Chebyshev1D(1), x, y)
    found = reopened(fitted)(x)
    assert getattr(found, "unit", 1) == y_unit
    np.testing.assert_allclose(np.asarray(found), np.asarray(fitted(x)), rtol=1e-12)


def test_a_unit_that_no_file_can_hold(ramp):
    with pytest.raises(u.UnitsError, match=r"cannot hold 'mag\(AB\)'"):
        reopened(DLSFitter()(models.Chebyshev1D(1), ramp[0] * u.d, ramp[1] * u.ABmag))


def test_equivalencies_are_kept(ramp):
    x, nu = ramp[0] * u.AA, (ramp[0] * u.AA).to(u.THz, u.spectral())
    fitted = DLSFitter()(models.Chebyshev1D(1), x, ramp[1] * u.Jy)
    fitted = DLSFitter()(fitted, nu, ramp[1] * u.Jy, equivalencies=u.spectral())
    assert_quantity_allclose(reopened(fitted)(nu), fitted(x))


def test_a_surface(rng):
    y, x = np.mgrid[:20, :30] * u.arcsec
    fitted = DLSFitter()(models.Chebyshev2D(1, 1), x, y, rng.normal(x.value - y.value) * u.K)
    assert_quantity_allclose(reopened(fitted)(x.to(u.deg), y), fitted(x, y))


@pytest.mark.parametrize("unit", [FLAM, FLAM / u.sr, u.mJy, u.photon / u.s / u.nm, u.adu], ids=str)
def test_a_black_body_keeps_its_convention(rng, unit):
    x = np.linspace(0.3, 2, 200) * u.um
    y = rng.normal(1 + 3 * np.exp(-(np.log(x.value / 0.7) ** 2) * 2), 0.1) * unit
    fitted = DLSFitter(refine=True)(models.BlackBody() + models.Const1D(), x, y)
    saved = reopened(fitted)
    assert saved(x).unit == unit
    assert_quantity_allclose(saved(x), fitted(x), rtol=1e-10)
    assert saved.temperature_1 == fitted.temperature_0
