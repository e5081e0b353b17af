from astropy.modeling.models import PowerLaw1D

from astropy_dls import example_spectrum, fit_continuum

result = fit_continuum(example_spectrum(), PowerLaw1D(), lines="emission")

alpha = result.model.alpha.value
result.plot().suptitle(f"SDSS J220248.31+123656.3: alpha = {alpha:.2f}")
