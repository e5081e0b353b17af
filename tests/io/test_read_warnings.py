"""What the reader cannot be sure of, it says; and the forms that formats themselves define."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from astropy_dls import DLSWarning, read_spectrum

N = np.arange(200)
X, ERROR = 4000.0 + 5 * N, np.full(200, 0.05)
Y = np.random.default_rng(0).normal(5, ERROR)
LINEAR = {"CTYPE1": "LINEAR", "CRVAL1": 4000.0, "CDELT1": 5.0, "CRPIX1": 1.0}


@pytest.fixture
def read(tmp_path):
    def read(*parts, cards=(), **options):
        header = fits.Header(
            [(key, *np.atleast_1d(np.array(v, object))) for key, v in dict(cards).items()]
        )
        if isinstance(parts[0], dict):
            hdus = [fits.PrimaryHDU(None, header), fits.BinTableHDU(Table(parts[0]))]
        else:
            hdus = [fits.PrimaryHDU(parts[0], header), *map(fits.ImageHDU, parts[1:])]
        fits.HDUList(hdus).writeto(tmp_path / "s.fits", overwrite=True)
        return read_spectrum(tmp_path / "s.fits", **options)

    return read


@pytest.mark.parametrize(
    "hint",
    [{"CUNIT1": "furlongs"}, {"XAXIS_IS": "Frequency"}, {"CRVAL1": (4000.0, "start, in nm")}],
)
def test_angstroms_are_not_assumed_against_a_hint(read, hint):
    with pytest.warns(DLSWarning, match="--spectral-unit"):
        assert read(Y, cards=LINEAR | hint).spectral_axis.unit == u.pix
    assert read(Y, cards=LINEAR | hint, spectral_unit="nm").spectral_axis.unit == u.nm


@pytest.mark.parametrize(
    ("cards", "unit"),
    [
        ({"CRVAL1": (4000.0, "[nm] start")}, u.nm),
        ({"WAT1_001": "wtype=linear units=gigahertz"}, u.GHz),
        ({"WAT1_001": 'wtype=linear units="inverse microns"'}, u.um**-1),
        ({"WAT1_001": 'wtype=linear units="m/s 1420 megahertz"'}, u.m / u.s),
    ],
)
def test_units(read, cards, unit):
    assert u.allclose(u.Quantity(read(Y, cards=LINEAR | cards).spectral_axis), X * unit)


@pytest.mark.parametrize(
    ("columns", "cards", "message"),
    [
        ({}, {"FLUXSCAL": 1e-17}, "FLUXSCAL = 1e-17.*--flux-unit"),
        ({"err_plus": ERROR}, {}, "err_plus may hold the errors.* 1,2,3"),
        ({"s": ERROR}, {}, "column s may hold the errors"),
        ({"cr_flag": N % 50 == 0}, {}, "cr_flag looks like flags"),
        ({"flux_corrected": 2 * Y}, {}, "was read, not .*flux_corrected"),
        ({"error": 1e4 * ERROR}, {}, "may be inverse variances"),
        ({"ivar": ERROR**2}, {}, "where the flux scatters by"),
    ],
)
def test_what_was_left_unused_or_is_beyond_belief(read, columns, cards, message):
    with pytest.warns(DLSWarning, match=message):
        read({"wave": X, "flux": Y} | columns, cards=cards)


def test_what_belongs_to_something_else_draws_no_warning(read):
    others = {"sky": Y, "sky_err": ERROR, "wave_err": ERROR, "raw_flux": Y, "sky_mask": N % 2}
    assert read({"wave": X, "flux": Y} | others).uncertainty is None


def test_sdss_flags(read):
    flags = np.where(N < 100, 1 << 4, 0) | (N == 7) << 25 | (N == 150) << 23 | (N == 160) << 30
    columns = {"loglam": np.log10(X), "flux": Y, "ivar": ERROR**-2, "and_mask": flags}
    assert np.flatnonzero(read(columns, cards={"TELESCOP": "SDSS 2.5-M"}).mask).tolist() == [7, 150]


def test_both_arms_of_a_real_sdss_spectrum(reference):
    assert read_spectrum(reference / "data/spectra/spec-0411-51817-0176.fits").mask.mean() < 0.12


def test_the_edges_of_bins(read):
    found = read({"ENERGY_MIN": X, "ENERGY_MAX": X + 5, "COUNTS": Y})
    assert_allclose(found.spectral_axis.value, X + 2.5)


@pytest.mark.parametrize(
    "matrix", [{"PC1_2": 0.3}, {"CD1_1": 5.0, "CD1_2": -2.0, "CD2_2": 1.0}], ids=["PC", "CD"]
)
def test_a_tilted_axis_is_wcslibs(read, matrix):
    cards = LINEAR | {"CTYPE1": "WAVE", "CUNIT1": "m", "CRPIX2": 2.0} | matrix
    for row, found in enumerate(read(np.outer([1, 2, 3], Y), cards=cards)):
        assert_allclose(found.spectral_axis.value, WCS(cards).wcs_pix2world(N, row, 0)[0])


def test_a_tilted_cube_is_refused(read):
    cards = {"CTYPE3": "WAVE", "CRVAL3": 5e-7, "CD3_3": 1e-10, "CD3_1": 1e-11}
    with pytest.raises(ValueError, match="changes along axis 1"):
        read(np.ones((50, 4, 4)), cards=cards)


@pytest.mark.parametrize("align", "<>")
def test_blank_cells_and_padding(tmp_path, align):
    rows = [[f"{x:.1f}", f"{y:.5f}", "0.050"] for x, y in zip(X, Y, strict=True)]
    rows[5][1] = rows[9][2] = ""
    lines = [
        "".join(f"{cell:{align}10}" for cell in row) for row in [["wave", "flux", "err"], *rows]
    ]
    (tmp_path / "s.txt").write_text("".join(line.ljust(80, "\0") + "\n" for line in lines))
    found = read_spectrum(tmp_path / "s.txt")
    assert_array_equal(found.spectral_axis.value, X)
    assert np.flatnonzero(found.mask).tolist() == [5, 9]
