"""A normalised spectrum that the data should resemble, and its velocity by cross-correlation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.constants import c
from scipy.fft import irfft, next_fast_len, rfft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from .._core.problems import QUARTILE, Array
from .._messages import rounded
from .._pickles import stored
from .regions import on_axis

_FASTEST = 5000 / c.to_value("km/s")  # the search covers this shift, either way
_BROADEST = 1 / 10  # of the range: anything broader is continuum, and is filtered out
_SPIKE = 5  # in sigma: data that stand this far beyond both the template and their neighbours
_FOUND = 5  # in sigma: the least height of the correlation's peak
_ALIKE = 0.5  # the least correlation, once the noise is allowed for
_SHARPER = 0.2  # lines that are shallower than the template's by this share may be smoother
_WIDTHS = 0.5, 0.7, 1, 1.5, 2, 3, 5, 10  # in pixels: the smoothings that are tried
_DARK = 0.02  # a template that is lower than this says nothing of the continuum


def log_axis(axis: u.Quantity) -> Array:
    """A coordinate to which a velocity adds a constant: ln(wavelength), or velocity over c."""
    if axis.unit.is_equivalent(c.unit):
        return np.asarray((u.Quantity(axis) / c).to_value(u.one), dtype=float)
    if axis.unit.is_equivalent(u.m, u.spectral()) and axis.min() > 0:
        return np.log(on_axis(axis.astype(float), u.m, "template"))
    raise u.UnitsError(
        f"a template needs spectral axes of wavelength, frequency, energy or velocity, not of "
        f"'{axis.unit}'; calibrate the axis, or give its unit"
    )


def as_velocity(shift: Array, axis: u.Quantity) -> u.Quantity:
    """In the optical convention: c times the redshift."""
    return (shift if axis.unit.is_equivalent(c.unit) else np.expm1(shift)) * c.to("km/s")


@stored
@dataclass(frozen=True)
class Template:
    place: Array  # ascending, from `log_axis`
    flux: Array  # NaN where it is not known
    # For one that was made from exposures: places, and there the root of the covariance of the
    # relative error of its own continuum.
    error: tuple[Array, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("place", "flux", "error")}

    @cached_property
    def _spline(self) -> CubicSpline:
        known = np.isfinite(self.flux)
        return CubicSpline(self.place[known], self.flux[known])

    def at(self, place: Array) -> Array:
        """NaN off its ends, and next to where it is not known."""
        known, near = np.isfinite(self.flux), 1e-9
        if known.sum() < 2:
            return np.full(len(place), np.nan)
        inside = (place > self.place[0] - near) & (place < self.place[-1] + near)
        inside &= np.interp(place, self.place, known) > 0.999
        return np.where(inside, self._spline(place), np.nan)

    def smoothed(self, width: float) -> "Template":
        """By a Gaussian of this sigma."""
        pixels = max(width / np.median(np.diff(self.place)), 1e-3)
        return Template(self.place, gaussian_filter1d(np.nan_to_num(self.flux, nan=1), pixels))

    def divisor(self, place: Array) -> Array:
        values = self.at(place)
        return np.where(values > _DARK, values, np.nan)

    def error_root(self, place: Array) -> Array:
        """A row for each place."""
        if self.error is None:
            return np.zeros((len(place), 0))
        return np.transpose([np.interp(place, self.error[0], part) for part in self.error[1].T])


@stored
class Match(NamedTuple):
    shift: float  # of the data from the template, on the `log_axis`
    warning: str


class _Lines:
    """A spectrum on an even grid, less what is broad; and the same of its template."""

    def __init__(self, place: Array, flux: Array, template: Template, step: float) -> None:
        rank = np.argsort(place)
        place, flux, self.template = place[rank], flux[rank], template
        self.grid = np.arange(place[0], place[-1], step)
        self.width = max(int(_BROADEST * len(self.grid)), 9)
        good = np.isfinite(flux)
        steps = np.abs(np.diff(flux[good], 2))
        noise = uniform_filter1d(np.minimum(steps, 5 * np.median(steps)), 51) / 1.95
        noise = np.r_[noise[0], noise, noise[-1]] + 1e-6 * np.median(np.abs(flux[good])) + 1e-300
        # A cosmic ray would match the template's highest peak.
        usual = median_filter(flux[good], 5)
        spike = flux[good] - usual > _SPIKE * noise + np.abs(usual) / 5
        values = np.where(spike, usual, flux[good])
        self.known = np.interp(self.grid, place, good) > 0.5
        values, noise = (np.interp(self.grid, place[good], a) for a in (values, noise))
        level = uniform_filter1d(values, self.width, mode="nearest")
        self.known &= level > 0
        level = np.where(self.known, level, np.inf)
        # Where the flux is faint its relative noise is large, so it counts for less.
        noise = uniform_filter1d(noise, self.width) / level
        self.weights = self.known / np.hypot(noise, np.median(noise) + 1e-9) ** 2
        self.data = self.known * (values / level - 1)

    def expected(self, grid: Array, width: float = 0) -> Array:
        values = (self.template.smoothed(width) if width else self.template).at(grid)
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        total, count = (uniform_filter1d(a, self.width) for a in (values, 1.0 * known))
        return np.where(known & (total > 0), values * count / total - 1, 0)

    def correlations(self, step: float, lags: int) -> Array:
        """For each shift: the weighted sum of data times template, and of the template squared."""
        wide = self.expected(self.grid[0] + step * np.arange(-lags, len(self.grid) + lags))
        size = next_fast_len(len(wide), real=True)
        ours = rfft([self.weights * self.data, self.weights], size).conj()
        return irfft(ours * rfft([wide, wide**2], size), size)[:, 2 * lags :: -1]


@np.errstate(all="ignore")
def match(spectra: Sequence[tuple[Array, Array, Template]]) -> Match:
    """The one shift of some spectra, each with its `log_axis`, its flux and its template."""
    spectra = [one for one in spectra if np.count_nonzero(np.nan_to_num(one[1])) > 10]
    if not spectra:
        return Match(0.0, "")
    step = float(np.median([np.median(np.abs(np.diff(place))) for place, _, _ in spectra]))
    step = max(step, max(np.ptp(place) / len(place) for place, _, _ in spectra) / 4)
    parts = [_Lines(*one, step) for one in spectra]
    lags = int(min(_FASTEST / step, sum(len(part.grid) for part in parts))) + 1
    products, squares = np.sum([part.correlations(step, lags) for part in parts], axis=0)
    # Noise alone gives this the same scatter at every shift.
    heights = products / np.sqrt(np.maximum(squares, squares.max() / 4))
    shift = (np.nan_to_num(heights).argmax() - lags) * step
    data = np.concatenate([part.data * np.sqrt(part.weights) for part in parts])

    def expected(shift: float, width: float = 0) -> Array:
        return np.concatenate(
            [p.expected(p.grid - shift, width) * np.sqrt(p.weights) for p in parts]
        )

    for stride in step / 2, step / 8:  # parabolas through the peak
        below, at, above = (
            data @ (t := expected(shift + side * stride)) / np.linalg.norm(t) for side in (-1, 0, 1)
        )
        if (bend := 2 * at - below - above) > 0:
            shift += stride * np.clip((above - below) / (2 * bend), -2, 2)
    warning = _template_warning(data, partial(expected, shift), step)
    return Match(float(shift) if np.isfinite(heights).any() else 0.0, warning)


def _template_warning(data: Array, expected: Callable[[float], Array], step: float) -> str:
    """What is wrong with a template, if anything. ``expected`` smooths it by some width."""
    best = own = expected(0)
    total, sharper, width = own @ own, False, 0.0
    if data @ own < (1 - _SHARPER) * total:  # its lines are too deep
        trials = {width: expected(width * step) for width in _WIDTHS}
        width = min(trials, key=lambda width: np.sum((data - trials[width]) ** 2))
        smoothed = trials[width]
        gain = np.sum((data - own) ** 2) - np.sum((data - smoothed) ** 2)
        if gain > _SHARPER**2 * total and data @ smoothed > (1 - _SHARPER) * smoothed @ smoothed:
            best, sharper = smoothed, True
    noise = np.median(np.abs(np.diff(data - best, 2))) / QUARTILE / 6**0.5
    signal = data @ best / np.linalg.norm(best)
    lines = data @ data - 1.5 * noise**2 * len(data)  # with room for resampled noise
    found = signal > max(_FOUND * noise, _ALIKE * np.sqrt(max(lines, 0)))
    if not found or data @ best < _ALIKE * best @ best:
        return (
            "the template does not resemble the data at any velocity within 5,000 km/s, or its "
            "lines are lost in the noise, so the velocity and the continuum may be wrong; check "
            "the template's kind of object and its redshift"
        )
    if sharper:
        fwhm = 2.355 * width * step * c.to_value("km/s")
        return (
            "the template is much sharper than the data, which biases the continuum; convolve it "
            f"with a Gaussian of about {rounded(fwhm, 1)} km/s FWHM"
        )
    return ""
