"""Many spectra, beside loops of sigma clipping and of specutils."""

import timing  # isort: skip
import numpy as np
import scenarios
from astropy import units as u
from astropy.modeling.fitting import LinearLSQFitter
from astropy.modeling.models import Chebyshev1D
from specutils import Spectrum
from specutils.fitting import fit_generic_continuum

from astropy_dls import fit_continuum

PIXELS = 4000
LINES = "emission", "dense_emission", "broad", "forest", "mixed", "edge", "lorentzian"


def survey(count, names=LINES):
    """Spectra of some scenarios in turn."""
    flux = np.empty((count, PIXELS))
    for i in range(count):
        flux[i] = (
            flux[i - 1100] if i >= 1100 else scenarios.make(names[i % len(names)], i, PIXELS).y
        )
    return Spectrum(flux << u.Jy, np.linspace(4000, 7000, PIXELS) * u.AA, spectral_axis_index=1)


def main():
    spectra, model, clip = survey(1000), Chebyshev1D(4), timing.sigma_clipping(LinearLSQFitter())
    x = spectra.spectral_axis.value
    few = [Spectrum(y, spectra.spectral_axis) for y in spectra.flux[:110]]
    clipping, generic, serial, chosen = timing.best_times(
        lambda: [clip(model, x, y)[0](x) for y in spectra.data],
        lambda: [fit_generic_continuum(one, model=model)(one.spectral_axis) for one in few],
        lambda: fit_continuum(spectra, model).continuum,
        lambda: fit_continuum(spectra).continuum,
        repeat=2,
    )
    generic *= 1000 / len(few)
    print(f"1,000 spectra: sigma clipping {clipping:.1f} s, specutils {generic:.1f} s (from 110)")
    for name, seconds in ("Chebyshev1D(4)", serial), ("default model", chosen):
        print(f"{name}: {seconds:.1f} s, {seconds / clipping:.2f} of sigma clipping,", end=" ")
        print(f"{generic / seconds:.1f} times faster than specutils")

    mixed = survey(1000, scenarios.NAMES)
    theirs, ours = timing.best_times(
        lambda: [clip(model, x, y)[0](x) for y in mixed.data],
        lambda: fit_continuum(mixed, model).continuum,
        repeat=2,
    )
    print(f"with the scenarios that have no lines as well: {ours / theirs:.2f} of sigma clipping")

    large = survey(10_000)
    (seconds,) = timing.best_times(lambda: fit_continuum(large, model).continuum, repeat=1)
    print(f"10,000 spectra: {seconds / serial:.1f} times as long")
    memory = timing.extra_memory(
        "from survey import *; spectra = survey(2000)",
        "result = fit_continuum(spectra); result.continuum, result.normalized, result.mask",
    )
    print(
        f"memory, with the normalised spectra: {memory / (2000 * PIXELS * 8e-6):.1f} times the flux"
    )


if __name__ == "__main__":
    timing.describe_machine()
    main()
