import matplotlib.pyplot as plt
from astropy import units as u
from specutils import SpectralRegion
from specutils.analysis import equivalent_width

from astropy_dls import example_spectrum, fit_continuum

result = fit_continuum(example_spectrum())
carbon = SpectralRegion(5300 * u.AA, 5550 * u.AA)
width = equivalent_width(result.normalized, regions=carbon)

plt.plot(result.normalized.wavelength, result.normalized.flux, linewidth=0.5)
plt.axhline(1, color="k")
plt.axvspan(5300, 5550, color="0.9", zorder=0)
plt.axis((4950, 6300, 0.4, 2.6))
plt.title(f"Observed equivalent width of C IV: {width:.0f}")
plt.gca().set(xlabel="Wavelength [Å]", ylabel="Normalised flux")
