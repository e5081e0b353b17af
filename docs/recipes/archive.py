from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from astropy.table import QTable

from astropy_dls import fit_continuum, read_spectrum

path = files("astropy_dls") / "data" / "sdss_j220248.fits"  # or your own
spectrum = read_spectrum(path)
result = fit_continuum(spectrum)
result.plot()

table = QTable()
table["wavelength"] = spectrum.wavelength
table["normalized"] = result.normalized.flux
table["error"] = result.normalized.uncertainty.quantity
with TemporaryDirectory() as folder:  # or one that you keep
    table.write(Path(folder) / "normalized.fits")
