"""Which spectra are consecutive orders of one grating, on one detector."""

from typing import NamedTuple

import numpy as np

from ..._core.problems import Array

FEWEST = 5  # orders: a parabola through the others must have one to spare
_REGULAR = 0.15  # of the step from one order to the next: how far one may be from its place


class Family(NamedTuple):
    members: Array  # in order of wavenumber
    numbers: Array  # of their orders, less that of the first


def families(ranges: Array, forced: bool) -> list[Family]:
    """``ranges`` has the least and the greatest wavelength of each spectrum, as they are stored.

    Where each order lies on several detectors, those of a detector are a family. They are stored
    one detector after another, or in turn.
    """
    everyone = np.arange(len(ranges))
    rising = np.diff(ranges.mean(axis=1)) > 0
    turns = np.flatnonzero(rising != (np.mean(rising) > 0.5)) + 1
    by_wavelength = np.argsort(ranges.mean(axis=1))
    splits = [[everyone], np.split(everyone, turns)]
    splits += [[by_wavelength[i::count] for i in range(count)] for count in (2, 3, 4)]
    # A new exposure starts where the first order comes again.
    splits += [np.split(everyone, np.flatnonzero(same_order(ranges, ranges[0]))[1:])]
    for split in splits:
        found = [_family(ranges, members) for members in split]
        if all(family is not None for family in found):
            return [family for family in found if family is not None]
    return [Family(by_wavelength[::-1], everyone)] if forced else []


def same_order(ranges: Array, one: Array) -> Array:
    """Which of the ranges are that of one order, but for a small shift."""
    return np.abs(ranges - one).max(axis=1) < 0.1 * np.ptp(one)


def _family(ranges: Array, members: Array) -> Family | None:
    """An order's number times its central wavelength is a constant of the grating."""
    if len(members) < FEWEST:
        return None
    members = members[np.argsort(-ranges[members].mean(axis=1))]
    steps = np.diff(1 / ranges[members].mean(axis=1))
    step = np.median(steps)
    if not step > 0:
        return None
    skips = np.maximum(np.rint(steps / step), 1)
    # The orders at either end are often cut short, which moves their centres.
    regular = np.mean(np.abs(steps / step - skips) < _REGULAR) >= 0.75
    widths = np.ptp(1 / ranges[members], axis=1) / step
    consecutive = regular and np.median(widths) < 4
    return Family(members, np.r_[0, np.cumsum(skips)]) if consecutive else None
