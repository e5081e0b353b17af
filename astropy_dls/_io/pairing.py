"""Telling by their names which arrays are fluxes, and which axis, error and masks are whose."""

from collections.abc import Callable, Sequence

import numpy as np

from . import labels
from .conventions import BEST_FLUX
from .layout import Column, planes


def best_fluxes(fluxes: list[Column]) -> list[Column]:
    """Those that no other has a better name than: an exact name beats a partial one."""
    for best in BEST_FLUX:
        if exact := [c for c in fluxes if " ".join(labels.words(c.name)) == best]:
            return exact
    fluxes = [c for c in fluxes if not labels.is_byproduct(c.name)] or fluxes
    fluxes = [c for c in fluxes if c.role == "flux"] or fluxes
    names = {frozenset(labels.words(c.name)) for c in fluxes}

    def qualifies_another(words: set[str]) -> bool:
        return any(name < words and not "".join(words - name).isdecimal() for name in names)

    return [c for c in fluxes if not qualifies_another(set(labels.words(c.name)))]


def axis_of(
    flux: Column, columns: Sequence[Column], fits: Callable[[Column], bool] = lambda _: True
) -> Column | None:
    """Of the axes that fit, the one named for this flux, or else that with the plainest name."""
    words = set(labels.words(flux.name))
    axes = [
        c
        for c in columns
        if c.role in labels.AXES or (c.role == "other" and labels.mentions(c.name, "wavelength"))
        if c.is_numeric and c is not flux and fits(c)
    ]
    if own := [c for c in axes if set() < labels.subject(c.name, labels.AXES) <= words]:
        return _partner(flux, _closest(own, labels.AXES), columns) or own[0]
    for role in labels.AXES:
        named = [c for c in axes if c.role == role]
        named = [c for c in named if {"inv", "inverse"}.isdisjoint(labels.words(c.name))] or named
        named = [c for c in named if not labels.subject(c.name, labels.AXES)] or named
        if named := [c for c in named if not labels.is_byproduct(c.name)] or named:
            return _partner(flux, named, columns) or named[0]
    return None


def error_of(flux: Column, columns: Sequence[Column], main: bool = True) -> Column | None:
    """The flux's error. A name that does not say whose it is belongs to a ``main`` flux."""
    errors = _about(flux, columns, labels.ERRORS, main)
    errors = [c for c in errors if c.is_numeric and c.values.shape == flux.values.shape]
    while True:
        own = [c for c in errors if labels.subject(c.name, labels.ERRORS) - {"flux", "stat"}]
        error = _partner(flux, _closest(own, labels.ERRORS) or errors, columns)
        # Pipelines fill a column with zeros or NaN when they have no errors to give.
        if error is None or any(np.any(part > 0) for part in planes(error.values)):
            return error
        errors.remove(error)


def masks_of(flux: Column, columns: Sequence[Column], main: bool = True) -> list[Column]:
    masks = _about(flux, columns, labels.MASKS, main)
    names = dict.fromkeys(c.name for c in masks)
    found = (_partner(flux, [c for c in masks if c.name == name], columns) for name in names)
    return [mask for mask in found if mask]


def _about(
    flux: Column, columns: Sequence[Column], roles: tuple[str, ...], main: bool
) -> list[Column]:
    # "sky_err" is the error of something else.
    words = {"flux", "stat", *labels.words(flux.name)}
    found = [(c, labels.subject(c.name, roles)) for c in columns if c.role in roles]
    return [
        c
        for c, subject in found
        if c is not flux and subject <= words and (main or subject - {"flux"})
    ]


def _closest(columns: list[Column], roles: tuple[str, ...]) -> list[Column]:
    most = max((len(labels.subject(c.name, roles)) for c in columns), default=0)
    return [c for c in columns if len(labels.subject(c.name, roles)) == most]


def _partner(flux: Column, candidates: list[Column], columns: Sequence[Column]) -> Column | None:
    """The first candidate after the flux; where names repeat, the one in the flux's set."""
    if not candidates:
        return None
    place = {column: i for i, column in enumerate(columns)}
    first = min(candidates, key=lambda c: place[c] < place[flux])
    fluxes = [c for c in columns if c.name == flux.name and c.is_numeric]
    if len(fluxes) < 2 or not flux.name:
        return first
    namesakes, at = [c for c in columns if c.name == first.name], fluxes.index(flux)
    if len(namesakes) == len(fluxes):
        return namesakes[at] if namesakes[at] in candidates else None
    end = place[fluxes[at + 1]] if at + 1 < len(fluxes) else len(columns)
    return first if place[flux] < place[first] < end else None
