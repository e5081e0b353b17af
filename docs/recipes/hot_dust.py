import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.modeling.models import BlackBody, Gaussian1D, PowerLaw1D
from specutils import Spectrum

from astropy_dls import fit_continuum

x = np.linspace(0.8, 2.5, 2000) * u.um
disc = PowerLaw1D(2 * u.mJy, 1 * u.um, 0.5)(x)
planck = BlackBody(1400 * u.K)(x)
dust = 5 * u.mJy * planck / planck.max()
peaks = {0.845: 0.6, 1.005: 0.7, 1.083: 3, 1.282: 1.5, 1.875: 2.5, 2.166: 0.4}
lines = sum(Gaussian1D(peaks[at], at, 0.008 * at)(x.value) for at in peaks)
noise = np.random.default_rng(0).normal(0, 0.08, x.size)
spectrum = Spectrum(disc + dust + (lines + noise) * u.mJy, x)

result = fit_continuum(spectrum, PowerLaw1D() + BlackBody(), lines="emission")
power_law, black_body = result.model

plt.plot(x, spectrum.flux, color="0.7", linewidth=0.5)
plt.plot(x, result.continuum.flux, label="sum")
plt.plot(x, power_law(x), label=f"alpha = {power_law.alpha.value:.2f}")
plt.plot(x, black_body(x), label=f"{black_body.temperature.value:.0f} K")
plt.plot(x, disc, "k:", x, dust, "k:")
plt.legend(title="Simulated; 0.5 and 1400 K", loc="upper left", ncols=3)
plt.ylim(0, 9)
plt.gca().set(xlabel="Rest wavelength [µm]", ylabel="Flux [mJy]")
