"""Templates for the spectra: the user's, or the median of exposures of one object."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from scipy.ndimage import median_filter

from .._core.problems import QUARTILE, Array
from .._pickles import stored
from .._spline.noise import local_noise
from .checks import near_zero
from .job import Job
from .references import check_cover, for_each_group, from_spectra, is_spectra
from .rows import Fits, Rows, error_root
from .template import Match, Template, log_axis, match

_SAME_RANGE = 0.7  # of the shorter: spectra that share more than this are exposures of one part
_CLIP = 4.0  # in sigma from the median: the rest are averaged, as a median would copy their noise
_FEWEST = 20  # usable pixels in an exposure
_PLACES = 400  # at which the error of a template's continuum is kept


@stored
class Medians(tuple[Template, ...]):
    """The templates that were made from some exposures, one for each range that they have."""

    def nearest(self, axis: u.Quantity) -> Template:
        return max(self, key=lambda template: _shared(template.place, log_axis(axis)))


def with_templates(jobs: Sequence[Job], given: Any, orders: Sequence[list[int]]) -> list[Job]:
    """The jobs with their templates and shifts. The ``orders`` of an exposure have one shift."""
    groups = [job.rows for job in jobs]
    if isinstance(given, Medians):
        found: list[Sequence[Template]] = [[given.nearest(rows.axis)] for rows in groups]
    elif is_spectra(given):
        sampled, _ = from_spectra(given, "template", groups)
        found = for_each_group([_template(*one, groups[0].axis) for one in sampled], groups)
        pairs = zip(found, groups, strict=True)
        at_rest = [own[0].at(log_axis(rows.axis)) for own, rows in pairs]
        check_cover(at_rest, "template", groups, sampled[0][0])
        if not 0.2 < (level := np.nanmedian(np.concatenate(at_rest))) < 5:
            raise ValueError(
                f"template is about {level:.3g}, so it is not normalised; divide it by its "
                "continuum, or give it as response="
            )
    else:
        raise TypeError(
            f"template must be a normalised Spectrum or 'median', not {given!r:.60}; for a file, "
            "pass read_spectrum(path)"
        )
    groups = [replace(rows, templates=tuple(t)) for rows, t in zip(groups, found, strict=True)]
    spectra = [rows[row : row + 1] for rows in groups for row in range(len(rows))]
    lone = set(range(len(spectra))).difference(*orders)
    shifts: dict[int, Match] = {}
    for members in [*orders, *([i] for i in lone)]:
        shifts |= dict.fromkeys(members, match([_seen(spectra[i]) for i in members]))
    matches = [shifts[i] for i in range(len(spectra))]
    if any(template.error is not None for own in found for template in own):
        # The template has the lines and their side, and what is left has neither.
        jobs = [job.without_side() for job in jobs]
    shared = zip(jobs, groups, for_each_group(matches, groups), strict=True)
    return [replace(job, rows=replace(rows, matches=tuple(own))) for job, rows, own in shared]


def own_references(rows: Rows) -> dict[str, Any]:
    """The arguments with which one of many spectra is fitted alone as it was among them."""
    return {"response": rows.response, "template": Medians(rows.templates) or None}


def _template(axis: u.Quantity | None, values: Array, like: u.Quantity) -> Template:
    assert axis is not None
    if axis.unit == u.pix != like.unit:
        raise u.UnitsError(
            f"the template's axis has no unit, and the data's is '{like.unit}'; give it one, in a "
            "text file by a first line such as 'wavelength (Angstrom), flux'"
        )
    if axis.unit.is_equivalent(u.m / u.s) != like.unit.is_equivalent(u.m / u.s):
        raise u.UnitsError(f"template has an axis in '{axis.unit}'; give it one in '{like.unit}'")
    place, first = np.unique(log_axis(axis), return_index=True)
    return Template(place, values[first])


def _seen(rows: Rows) -> tuple[Array, Array, Template]:
    flux = np.where(rows.usable(0), rows.flux[0], np.nan) / rows.response_of(0)
    return log_axis(rows.axis), flux, rows.templates[0]


def _shared(first: Array, second: Array) -> float:
    low, high = max(first.min(), second.min()), min(first.max(), second.max())
    return float((high - low) / min(np.ptp(first), np.ptp(second)))


class _Exposure(NamedTuple):
    place: Array
    flux: Array  # normalised, and NaN where it is not usable
    error: Callable[[], tuple[Array, Array]]


def make_medians(jobs: Iterable[Job], fits: Iterable[Fits]) -> Medians:
    """From separate fits of the exposures. The first of each range sets the velocity's zero."""
    sets: list[list[_Exposure]] = []
    for job, found in zip(jobs, fits, strict=True):
        for row in (row for row, info in enumerate(found.infos) if info is not None):
            usable = job.rows.usable(row) & ~near_zero(found.continuum[row], found.error[row])
            flux = job.rows.flux[row] / np.where(usable, found.continuum[row], np.nan)
            one = _Exposure(log_axis(job.rows.axis), flux, partial(_error, job.rows, found, row))
            same = [own for own in sets if _shared(own[0].place, one.place) > _SAME_RANGE]
            if np.isfinite(flux).sum() > _FEWEST:
                same[0].append(one) if same else sets.append([one])
    if max(map(len, sets), default=0) < 2:
        raise ValueError(
            "template='median' needs two or more exposures of the same range, with a continuum "
            "above zero; pass them together, in a list or as the rows of one Spectrum"
        )
    return Medians(map(_median, sets))


def _error(rows: Rows, fits: Fits, row: int) -> tuple[Array, Array]:
    place, pixels = np.unique(log_axis(rows.axis), return_index=True)
    some = np.linspace(0, len(place) - 1, min(_PLACES, len(place))).astype(int)
    root = error_root(rows, fits, row, pixels[some]) / fits.continuum[row, pixels[some], None]
    return place[some], np.nan_to_num(root, posinf=0, neginf=0)


def _median(exposures: Sequence[_Exposure]) -> Template:
    ranks = (np.unique(one.place, return_index=True) for one in exposures)
    own = [Template(p, one.flux[i]) for (p, i), one in zip(ranks, exposures, strict=True)]
    spikeless = Template(own[0].place, median_filter(own[0].flux, 3))
    shifts = np.array([match([(one.place, one.flux, spikeless)]).shift for one in own])
    shifts -= shifts[0]
    grid = own[0].place
    for place in (one.place - shift for one, shift in zip(own, shifts, strict=True)):
        half = np.median(np.diff(place)) / 2
        grid = np.r_[place[place < grid[0] - half], grid, place[place > grid[-1] + half]]
    fluxes, noises = np.empty((2, len(own), len(grid)))
    for i, (one, shift) in enumerate(zip(own, shifts, strict=True)):
        good = np.isfinite(one.flux)
        fluxes[i] = one.at(grid + shift)
        noises[i] = np.interp(grid + shift, one.place[good], local_noise(one.flux[good])) + 1e-9
    fluxes = np.ma.masked_invalid(fluxes)
    apart = np.abs(fluxes - np.ma.median(fluxes, axis=0))
    scatter = np.hypot(noises, np.ma.median(apart, axis=0) / QUARTILE)
    weights = (apart <= _CLIP * scatter) / noises**2
    mean = np.ma.filled(np.ma.average(fluxes, axis=0, weights=weights), np.nan)
    # It is the lines that mislead a fit, and they are in every exposure, so the error stays.
    typical = int(np.argsort(np.median(noises, axis=1))[(len(own) - 1) // 2])
    place, root = exposures[typical].error()
    return Template(grid, mean, (place - shifts[typical], root))
