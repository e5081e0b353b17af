"""Files as archives and pipelines deliver them, against pixels read without this package."""

import json
import warnings

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from astropy_dls import DLSWarning, read_spectrum

# Text that states no unit.
IN_PIXELS = "sn_tns_2021urb_lris.flm", "sn_ztf_sedm.ascii"
# Their detectors' segments are joined into one spectrum.
JOINED = "apogee_apvisit.fits", "hst_cos_x1d.fits"
# Its extension ERR holds variances.
WARNED = "cube_gmos_ngc3081.fits"


def holds(spectrum, unit, x, flux, sigma, bad):
    def at(array):
        return np.moveaxis(array, spectrum.spectral_axis_index, -1)[..., near]

    near = np.isclose(u.Quantity(spectrum.spectral_axis).to_value(unit), x, rtol=2e-7, atol=0)
    same = np.isclose(at(spectrum.flux.value), flux, rtol=1e-6, atol=0)
    if sigma is not None:
        if spectrum.uncertainty is None:
            return False
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = spectrum.uncertainty.represent_as(StdDevUncertainty).array
        same &= np.isclose(at(errors), sigma, rtol=1e-5, atol=0)
    if bad is not None:
        same &= (False if spectrum.mask is None else at(spectrum.mask)) == bad
    return same.any()


def faults(path, truth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_spectrum(path)
    spectra = found if isinstance(found, list) else [found]
    if [w.category for w in caught] != [DLSWarning] * (path.name == WARNED):
        yield [str(w.message) for w in caught]
    count = sum(s.flux.size // len(s.spectral_axis) for s in spectra)
    if count != (1 if path.name in JOINED else truth["spectra"]):
        yield f"{count} spectra"
    unit = u.pix if path.name in IN_PIXELS else u.Unit(truth["unit"])
    stated = u.m if path.name == "manga_starlight.fits" else unit
    if any(s.spectral_axis.unit != stated for s in spectra):
        yield f"axis in {spectra[0].spectral_axis.unit}"
    pixels = truth["pixels"][: -1 if path.name == "manga_starlight.fits" else None]  # the model's
    yield from (p for p in pixels if not any(holds(s, unit, *p) for s in spectra))


def test_every_file_is_read_rightly(reference):
    expected = json.loads((reference / "expected" / "archive.json").read_text())
    found = {
        name: list(faults(reference / "data" / "archive" / name, truth))
        for name, truth in expected.items()
    }
    assert len(found) >= 43
    assert {name: wrong for name, wrong in found.items() if wrong} == {}
