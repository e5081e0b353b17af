"""The bundled spectrum."""

from importlib.resources import as_file, files

from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from specutils import Spectrum

EXAMPLE_NAME = "SDSS J220248.31+123656.3"


def example_spectrum() -> Spectrum:
    """The quasar SDSS J220248.31+123656.3, from the Sloan Digital Sky Survey's public data.

    Returns
    -------
    `~specutils.Spectrum`
        Vacuum wavelength, flux and error. Pixels without an error are masked.
    """
    with as_file(files("astropy_dls") / "data" / "sdss_j220248.fits") as path:
        table = QTable.read(path, memmap=False)
    wavelength, flux, error = (
        table[name].astype(float) for name in ("wavelength", "flux", "error")
    )
    return Spectrum(
        flux,
        wavelength,
        uncertainty=StdDevUncertainty(error),
        mask=error.value <= 0,
        meta=dict(table.meta),
    )
