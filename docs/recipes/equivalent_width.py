from astropy import units as u
from specutils import SpectralRegion
from specutils.analysis import equivalent_width

from astropy_dls import example_spectrum, fit_continuum

result = fit_continuum(example_spectrum())
carbon = SpectralRegion(5300 * u.AA, 5550 * u.AA)
width = equivalent_width(result.normalized, regions=carbon)

figure = result.plot()
figure.axes[1].axvspan(5300, 5550, color="0.9", zorder=0)
figure.suptitle(f"Observed equivalent width of C IV: {width:.0f} (emission is negative)")
