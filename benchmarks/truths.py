"""The default continuum on other people's spectra. Needs ASTROPY_DLS_REFERENCE.

With a folder as its argument, it also draws every real file there, on contact sheets.
"""

import os
import sys
import warnings
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import numpy as np
from astropy import units as u
from specutils import Spectrum

from astropy_dls import fit_continuum, read_spectrum


def fit(w, flux, lines):
    return fit_continuum(Spectrum(flux.astype(float) * u.Jy, w * u.AA), lines=lines)


def judge(truth):
    """By name: the error untold and told the side, the stated one, the share covered, any doubt."""
    found = {}
    for name, case in truth.load().items():
        w, flux, true = case["wavelength"], case["flux"], case["continuum"]
        result, told = (fit(w, flux, lines) for lines in (truth.told(name), str(case["lines"])))
        curve, stated = result.continuum.data, result.continuum.uncertainty.array
        errors = (truth.error(each, case) for each in (curve, told.continuum.data, true + stated))
        covered = np.mean((np.abs(curve - true) < 2 * stated)[np.isfinite(flux)])
        found[name] = *errors, covered, bool(result._fits[0].fit_warnings[0])
    return found


def movements(truth, seeds):
    """For each small change, how far the continuum of each real file moves, in per cent."""
    files = [*sorted(truth.DATA.glob("archive/*.fit*")), *sorted(truth.DATA.glob("spectra/spec-*"))]
    spectra = list(truth.real_spectra(files))
    each = [truth.movements(truth.default_continuum, spectra, seed) for seed in seeds]
    return {name: np.concatenate([moved[name] for moved in each]) for name in each[0]}


def real_files(truth):
    """The name, the fit and the warnings of each file, or of its middle spectrum."""
    for folder in "archive", "spectra", "lab":
        for path in sorted(
            set(truth.DATA.glob(f"{folder}/*")) - {truth.DATA / folder / "README.md"}
        ):
            one = read_spectrum(path)
            one = one[len(one) // 2] if isinstance(one, list) else one
            if one.flux.ndim > 1:
                flux = np.moveaxis(one.flux, one.spectral_axis_index, -1)
                one = Spectrum(flux[tuple(n // 2 for n in flux.shape[:-1])], one.spectral_axis)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = fit_continuum(one)
            yield path.name, one, result, [str(each.message) for each in caught]


def draw(files, folder):
    from matplotlib import pyplot

    for start in range(0, len(files), 30):
        figure, panels = pyplot.subplots(6, 5, figsize=(22, 15), layout="constrained")
        for panel, (name, one, result, said) in zip(panels.flat, files[start:], strict=False):
            x, curve = one.spectral_axis.value, result.continuum.data
            panel.plot(x, one.data, "0.6", x, curve, "r", linewidth=0.7)
            low, high = np.nanquantile(one.data[~result.mask], [0.005, 0.995])
            panel.set(
                title=name + " (warns)" * bool(said),
                ylim=(1.4 * low - 0.4 * high, 1.5 * high - 0.5 * low),
            )
        figure.savefig(Path(folder, f"sheet{start // 30 + 1}.png"), dpi=80)


def main():
    warnings.simplefilter("ignore")
    truth = SimpleNamespace(**run_path(str(Path(os.environ["ASTROPY_DLS_REFERENCE"], "truth.py"))))
    found = judge(truth)
    *errors, covered, _ = np.transpose(list(found.values()))
    print(f"{'':30}error, %    told  stated  covered")
    for name, row in (found | {"mean": (*map(truth.mean, errors), covered.mean(), 0)}).items():
        print(
            f"{name:30}{row[0]:8.3f}{row[1]:8.3f}{row[2]:8.3f}{row[3]:9.0%}", "warns" * int(row[4])
        )
    for name, moved in movements(truth, range(4)).items():
        print(
            f"{name:30}median {np.median(moved):.3f}, 90th percentile {np.quantile(moved, 0.9):.2f}"
        )
    for name, case in truth.load("repeats").items():
        pairs = zip(case["wavelength"], case["flux"], strict=True)
        rows = [flux / fit(w, flux, "both").continuum.data for w, flux in pairs]
        print(f"{name:30}exposures disagree by {truth.disagreement(case['wavelength'], rows):.2f}")
    files = list(real_files(truth))
    print(f"{sum(bool(said) for *_, said in files)} of {len(files)} real files warn")
    if sys.argv[1:]:
        draw(files, sys.argv[1])


if __name__ == "__main__":
    main()
