"""A response or a template as the user gives it, checked and shared out among the spectra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from specutils import Spectrum, SpectrumCollection

from .._core.problems import Array
from .._modeling.data import as_floats
from .job import Job
from .layout import split
from .regions import on_axis
from .rows import Rows

_ONE_ORDER = 0.03  # of the wavelength. The continuum of a star bends by under 0.1% over this
_LEAST_COVER = 0.5  # of the pixels: a reference that has fewer is the wrong one

Sampled = tuple[u.Quantity | None, Array]  # an axis if there is one, and values that are NaN if bad


def is_spectra(given: Any) -> bool:
    members = given if isinstance(given, list | tuple) and len(given) else [given]
    return all(isinstance(member, Spectrum | SpectrumCollection) for member in members)


def from_spectra(given: Any, name: str, groups: Sequence[Rows]) -> tuple[list[Sampled], u.UnitBase]:
    """One for all of the spectra, or one for each, and their unit."""
    parts = split(given)
    unit, found = parts[0].unit, []
    for part in parts:
        values = np.where(part.bad, np.nan, part.flux)
        found += [(part.axis, row) for row in part.unit.to(unit, values.astype(float))]
    _check_count(len(found), name, groups)
    return found, unit


def _check_count(count: int, name: str, groups: Sequence[Rows]) -> None:
    if count not in (1, total := sum(map(len, groups))):
        there = "is 1 spectrum" if total == 1 else f"are {total} spectra"
        raise ValueError(
            f"{name} has {count} rows, but there {there}; give one for all of them, or one for each"
        )


def for_each_group(found: Sequence[Any], groups: Sequence[Rows]) -> list[Sequence[Any]]:
    ends = np.cumsum([len(rows) for rows in groups])
    pairs = zip(groups, ends, strict=True)
    return [found if len(found) == 1 else found[end - len(rows) : end] for rows, end in pairs]


def read_response(given: Any, spectra: Any, groups: Sequence[Rows]) -> list[u.Quantity]:
    """For each group a row, or one for each of its spectra. NaN where it is missing."""
    alike = isinstance(given, Spectrum) and given.shape == getattr(spectra, "shape", None)
    if alike and given.spectral_axis.unit == u.pix != groups[0].axis.unit:
        # A bare image does not say along which dimension its spectra lie.
        given = np.where(False if given.mask is None else given.mask != 0, np.nan, given.flux)
    if is_spectra(given):
        found, unit = from_spectra(given, "response", groups)
    else:
        found, unit = _from_arrays(given, spectra)
        _check_count(len(found), "response", groups)
    responses = [
        np.array([_resampled(one, rows.axis) for one in own])
        for own, rows in zip(for_each_group(found, groups), groups, strict=True)
    ]
    check_cover(responses, "response", groups, found[0][0])
    return [np.where((rows > 0) & (rows < np.inf), rows, np.nan) << unit for rows in responses]


def with_response(job: Job, response: u.Quantity) -> Job:
    """Without its blaze, what is left of one order is straight, unless the user shapes it."""
    controls, axis = job.controls, job.rows.axis
    untold = controls.scale is None and not controls.marked
    spectral = axis.unit.is_equivalent(u.m, u.spectral())
    short = spectral and np.ptp(axis.value) < _ONE_ORDER * axis.value.mean()
    controls = controls._replace(straight=bool(untold and short))
    return replace(job, rows=replace(job.rows, response=response), controls=controls)


def _from_arrays(given: Any, spectra: Any) -> tuple[list[Sampled], u.UnitBase]:
    ragged = isinstance(given, list | tuple) and len(given) and np.ndim(given[0])
    try:
        arrays = list(map(_filled, given if ragged else [given]))
    except (TypeError, ValueError):
        arrays = [u.Quantity(1)]
    if not all(array.ndim for array in arrays):
        raise TypeError(
            "response must be an array like the flux, or spectra on their own axes; for a file, "
            "pass read_spectrum(path)"
        )
    if isinstance(spectra, Spectrum) and not ragged and arrays[0].shape == spectra.flux.shape:
        arrays = [np.moveaxis(arrays[0], spectra.spectral_axis_index, -1)]
    unit = arrays[0].unit
    return [(None, row) for a in arrays for row in a.to_value(unit).reshape(-1, a.shape[-1])], unit


def _filled(array: Any) -> u.Quantity:
    values, unit = as_floats(array, "response")
    return values << (unit or u.one)


def _resampled(response: Sampled, axis: u.Quantity) -> Array:
    own, values = response
    if own is None or own.unit == u.pix != axis.unit:
        if len(values) != len(axis):
            raise ValueError(
                f"response has {len(values)} values in a row, but the spectrum has {len(axis)} "
                "pixels; give one for each, or a Spectrum on its own spectral axis"
            )
        return values
    x = on_axis(own, axis.unit, "response").astype(float)
    if np.array_equal(x, axis.value):
        return values
    rank = np.argsort(x)
    near = 1e-6 * np.ptp(x)  # for the rounding of a file's axis
    inside = (axis.value >= x.min() - near) & (axis.value <= x.max() + near)
    return np.where(inside, np.interp(axis.value, x[rank], values[rank]), np.nan)


def check_cover(
    values: Sequence[Array], name: str, groups: Sequence[Rows], axis: u.Quantity | None
) -> None:
    """``values`` are a reference's at the pixels of each group."""
    finite, positive = (
        np.mean([np.mean(test(rows)) for rows in values]) for test in (np.isfinite, lambda v: v > 0)
    )
    if finite < _LEAST_COVER:
        ends = u.Quantity([end(rows.axis) for rows in groups for end in (np.min, np.max)])
        own = "" if axis is None else f"; it spans {axis.min():.6g} to {axis.max():.6g}"
        raise ValueError(
            f"{name} does not cover the data, but only {finite:.0%} of the pixels from "
            f"{ends.min():.6g} to {ends.max():.6g}{own}. Check its unit, or cut the spectrum"
        )
    if positive < _LEAST_COVER:
        raise ValueError(
            f"{name} is not positive at {1 - positive:.0%} of the pixels; it is a factor of the "
            "flux, so give it as one, not as a difference or in magnitudes"
        )
