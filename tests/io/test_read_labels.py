"""What the names and units of columns are taken to mean."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table
from fits_files import FLAM, JUNK, LINEAR, B, E, N, Q, X, Y, empty, image, table, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from astropy_dls import read_spectrum

J = JUNK[0]
COUNT = np.arange(N)


@pytest.fixture
def read(tmp_path):
    def read(header, *columns, sep=",", **options):
        rows = (sep.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "s.txt").write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_spectrum(tmp_path / "s.txt", **options)

    return read


def check(spectrum, sigma=None, bad=None):
    assert_allclose(spectrum.spectral_axis.value, X)
    assert_array_equal(spectrum.flux.value, Y)
    assert (spectrum.uncertainty is None) == (sigma is None)
    if sigma is not None:
        assert_allclose(spectrum.uncertainty.represent_as(StdDevUncertainty).array, sigma)
    assert_array_equal(spectrum.mask, bad)


NOTES = "\n# reduced with the standard pipeline" * 40
PLAIN = {
    ",0,1": (COUNT, X, Y),
    ",wave,flux": (COUNT[::-1], X, Y),
    "wave,sky subtracted flux,npix": (X, Y, J),
    "wave,Background corrected counts,Temperature": (X, Y, J),
    "wave,raw counts,counts": (X, J, Y),
    "rest_wavelength,wavelength,flux": (X / 2, X, Y),
    "delta_lambda,lambda_obs,flux": (J, X, Y),
    "1/wavelength,wavelength_vac,flux": (1 / X, X, Y),
    "ln_wave,flux": (np.log(X), Y),
    "logwave,flux": (X, Y),
    "wave,signal to noise,flux": (X, J, Y),
    "wave,flux,sig_to_noise": (X, Y, J),
    "wave,flux,sky,sky_mask": (X, Y, J, Q),
    "wave,flux,error": (X, Y, 0 * E),
    "wave,flux,sigma_2": (X, Y, J),
    "wave,SN,sky": (X, Y, J),
    "wave,lamp counts": (X, Y),
    "wave,spec,npix": (X, Y, J),
    '"Wavelength\n(nm)","Dark\ncounts","Counts\nper scan"': (X, J, Y),
    "wave,note,flux": (X, ['"two\nlines, 1.5"', '"say ""so""\n\nagain"', "plain"] * (N // 3), Y),
    "wave,flux,note": (X, Y, ["lamp"] + ['"'] * (N - 1)),
}


@pytest.mark.parametrize("header", PLAIN)
def test_the_axis_and_the_flux(read, header):
    check(read(header, *PLAIN[header]))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("fluxerr", E),
        ("FLUXIVAR", E**-2),
        ("1/variance", E**-2),
        ("1/sigma^2", E**-2),
        ("sigma^2", E**2),
        ("inv_sigma", 1 / E),
        ("1/err", 1 / E),
        ("rel_err", E / Y),
        ("relative error (%)", 100 * E / Y),
    ],
)
def test_kinds_of_error(read, name, values):
    check(read(f"wave,flux,{name}", X, Y, values), E)


@pytest.mark.parametrize(("name", "values"), [("good", 1 - Q), ("is_valid", ~B), ("flux_mask", B)])
def test_kinds_of_mask(read, name, values):
    check(read(f"wave,flux,{name}", X, Y, values), bad=B)


@pytest.mark.parametrize(
    "header",
    [
        "# wave err flux" + NOTES,
        "# wave err flux\n# WAVELENGTH UNITS unknown",
        "# Column 1: wavelength\n# Column 2: flux error\n# Column 3: flux" + NOTES,
    ],
)
def test_names_among_comments(read, header):
    check(read(header, X, E, Y, sep=" "), E)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("wave,sig,bg", (X, Y, J)),
        ("wave,sig,temperature", (X, Y, J)),
        ("wave,model flux,npix", (X, Y, J)),
        ("wave,counts,calibrated flux", (X, Y, J)),
        (",0,1", (COUNT, J, Y)),
    ],
)
def test_a_guess_that_could_be_wrong_is_refused(read, header, columns):
    with pytest.raises(ValueError, match="give columns"):
        read(header, *columns)


def test_lines_keep_their_numbers_after_a_broken_cell(read):
    with pytest.raises(ValueError, match="line 13 "):
        read('"wave\nlength",flux', X, np.where(COUNT == 10, "1.2x", Y.astype(str)))


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("wavenumber_per_cm", "1/cm"),
        ("wavenumber_inv_cm", "1/cm"),
        ("Wavenumber/cm", "1/cm"),
        ("wavenumber (cm^-1)", "1/cm"),
        ("wavenumber_per_m", "1/m"),
        ("inverse wavelength (um)", "1/um"),
        ("wavelength/cm", "cm"),
        ("wavelength (0.1nm)", "Angstrom"),
        ("Raman shift (nm)", "nm"),
    ],
)
def test_axis_units(read, name, unit):
    assert read(f"{name},flux", X, Y).spectral_axis.unit == u.Unit(unit)


UNITS = {
    "ADU": "adu",
    "counts": "ct",
    "COUNTS/S": "ct/s",
    "e-/s": "electron/s",
    "ELECTRONS": "electron",
    "DN/s": "DN/s",
    "FLAM": FLAM,
    "erg/cm2/s/A": FLAM,
    "ERG/CM2/S/ANGSTROM": FLAM,
    "10^-17 ergs/s/cm^2/Ang": f"1e-17 {FLAM}",
    "10**(-16)erg.cm**(-2).s**(-1).angstrom**(-1)": f"1e-16 {FLAM}",
    "1E-17erg/cm^2/s/Ang": f"1e-17 {FLAM}",
    "(1e-17 erg/s/cm2/A)": f"1e-17 {FLAM}",
    "ergs s!E-1!N cm!E-2!N A!E-1!N": FLAM,
    "W/m^2/micron": "W / (m2 um)",
    "Wm-2um-1": "W / (m2 um)",
    "ergss-1cm-2A-1": FLAM,
    "MJy/sr": "MJy/sr",
    "mJy": "mJy",
    "microJansky": "uJy",
    "Relative Flux": "",
    "Data Value": "",
    "normalized": "",
    "((": "",
    "1e999 Jy": "",
    "0 Jy": "",
}


@pytest.mark.parametrize("text", UNITS)
def test_flux_units(tmp_path, text):
    for hdus in (
        [image("", Y, LINEAR, BUNIT=text)],
        [empty(), table("", {"wave": X, "flux": Y}, {"flux": text})],
    ):
        spectrum = read_spectrum(write(tmp_path / "s.fits", *hdus))
        check(spectrum)
        assert spectrum.flux.unit == u.Unit(UNITS[text])


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_no_flux_is_per_ampere(tmp_path, suffix):
    path = tmp_path / f"s.{suffix}"
    Table({"wave": X * u.AA, "flux": Y * u.Unit("erg / (cm2 s A)")}).write(path)
    assert read_spectrum(path).flux.unit == u.Unit(FLAM)


@pytest.mark.parametrize("units", [("AA", "Jy"), ("um", f"1e-17 {FLAM}"), ("1/cm", "")])
def test_latex_with_units(tmp_path, units):
    QTable({"wave": X * u.Unit(units[0]), "flux": Y * u.Unit(units[1])}).write(tmp_path / "s.tex")
    spectrum = read_spectrum(tmp_path / "s.tex")
    check(spectrum)
    assert (spectrum.spectral_axis.unit, spectrum.flux.unit) == tuple(map(u.Unit, units))


@given(
    st.tuples(
        st.sampled_from(["wave", "wavelength", "lambda", "wl"]),
        st.sampled_from(["flux", "spec", "counts", "flam"]),
        st.sampled_from(["err", "sigma", "noise", "uncertainty"]),
        st.sampled_from(["mask", "dq", "qual", "flags"]),
    ),
    st.permutations(range(8)),
    st.sampled_from([str.upper, str.lower, str.title]),
    st.booleans(),
)
def test_order_and_case_do_not_matter(tmp_path_factory, names, order, case, as_images):
    names = [*names, "sky_flux", "sky_err", "sky_mask", "continuum"]
    arrays = [X, Y, E, Q, J, J, 1 - Q, X / 50]
    parts = {case(names[i]): arrays[i] for i in order}
    hdus = [image(*part) for part in parts.items()] if as_images else [table("", parts)]
    check(read_spectrum(write(tmp_path_factory.getbasetemp() / "s.fits", empty(), *hdus)), E, B)
