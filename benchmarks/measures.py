"""Whether the errors of line measurements are right, and how often the right model is chosen."""

import timing  # isort: skip
import numpy as np
import telescope
from astropy import units as u
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from astropy_dls import DLSFitter, MEstimatorFitter, compare_models, fit_continuum, measure_lines

X = np.arange(200.0)


def pulls(maker, cases):
    """The RMS of (measured - true) / error of equivalent widths: ours, and the usual way's.

    That takes the errors of the normalised pixels as independent. Each region is a hundredth of the
    range, around one of the strongest lines.
    """
    found = []
    for case in cases:
        x, flux, sigma, _, lines = maker.make(*case, 0)
        result = fit_continuum(
            Spectrum(flux * u.ct, x * u.AA, uncertainty=StdDevUncertainty(sigma))
        )
        half = len(x) // 200
        for part in np.array_split(np.arange(half + 1, len(x) - half - 1), 6):
            inside = part[np.abs(lines[part] - 1).argmax()] + np.arange(-half, half + 1)
            if np.isfinite(flux[inside]).all():
                (row,), widths = result.measure(x[inside[[0, -1]]] * u.AA), np.gradient(x)[inside]
                usual = np.linalg.norm(result.normalized.uncertainty.array[inside] * widths)
                off = row["equivalent_width"].value - (1 - lines[inside]) @ widths
                found.append([off / row["equivalent_width_error"].value, off / usual])
    return np.sqrt(np.nanmean(np.square(found), axis=0))


def with_cosmic_rays(rng, truth):
    return rng.normal(truth(X)) + rng.uniform(10, 100, len(X)) * (rng.random(len(X)) < 0.02)


def coverage(fitter, draws):
    rng, truth, inside = np.random.default_rng(0), Gaussian1D(15, 100, 4) + Const1D(20), []
    flux = 60 * np.sqrt(2 * np.pi)
    true = {"center": 100, "fwhm": 4 * 2.35482, "flux": flux, "equivalent_width": -flux / 20}
    for _ in range(draws):
        (row,) = measure_lines(fitter(truth, X, with_cosmic_rays(rng, truth)), fitter.fit_info)
        inside += [abs(row[name] - value) < row[f"{name}_error"] for name, value in true.items()]
    return np.mean(inside)


def right_choices(fitter, height, draws):
    """Of one Gaussian against two, when a broad second one is so many sigma high."""
    rng, one = np.random.default_rng(0), Gaussian1D(20, 100, 3) + Const1D(10)
    truth, two = one + Gaussian1D(height, 103, 12), one + Gaussian1D(3, 100, 10)
    tables = (
        compare_models(fitter, [one, two], X, with_cosmic_rays(rng, truth)) for _ in range(draws)
    )
    return sum(table["probability"].argmax() == (height > 0) for table in tables)


if __name__ == "__main__":
    timing.describe_machine()
    for name, fitter in {
        "DLS": DLSFitter(), "refined": DLSFitter(refine=True), "bisquare": MEstimatorFitter()
    }.items():  # fmt: skip
        print(f"{name}: 68% intervals cover {coverage(fitter, 150):.0%}")
    for height in 0, 4:
        print(f"Second line, {height} sigma: right in {right_choices(DLSFitter(), height, 100)}%")
    print("RMS pull: {:.2f}; the usual way {:.2f}".format(*pulls(telescope, telescope.CASES)))
