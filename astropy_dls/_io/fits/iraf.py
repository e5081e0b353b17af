"""IRAF's units and its multispec axes, as its help page "specwcs" defines them.

specutils reads only the polynomials among them, and only one for each spectrum.
"""

import re
from collections.abc import Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._core.problems import Array
from .. import units


def attributes(cards: Mapping[str, Any], axis: int) -> str:
    """The text that is spread over the keywords WATn_001, WATn_002 and so on."""
    keys = takewhile(cards.__contains__, (f"WAT{axis}_{i:03}" for i in count(1)))
    return "".join(str(cards[key]).ljust(68) for key in keys)  # FITS drops trailing spaces.


def unit_text(cards: Mapping[str, Any], axis: int) -> str:
    """Without the rest value that follows a velocity's unit."""
    return re.sub(r"(?<=/s) +[\d.].*", "", _units(cards, axis))


def _units(cards: Mapping[str, Any], axis: int) -> str:
    found = re.search(r"units *= *(\"[^\"]*\"|\S+)", attributes(cards, axis))
    return found[1].strip('" ') if found else ""


def doppler(cards: Mapping[str, Any], axis: int) -> dict[str, Any]:
    """The arguments of Spectrum, for a unit such as "km/s 5000 angstroms"."""
    found = re.fullmatch(r"k?m/s +([\d.]+(?:[eE][-+]?\d+)?) +(.+)", _units(cards, axis))
    if not found or (unit := units.axis_unit("", found[2])) is None:
        return {}
    return {"rest_value": float(found[1]) * unit, "velocity_convention": "relativistic"}


def apertures(cards: Mapping[str, Any], rows: int, size: int) -> Array | None:
    """The axes of the old formats, whose APNUMn give aperture, beam, start, step and size."""
    entries = [
        str(cards.get(f"APNUM{row + 1}", "")).upper().replace("D", "E").split()
        for row in range(rows)
    ]
    if "WAT0_001" in cards or min(map(len, entries)) < 5:
        return None
    kind, pixels = int(cards.get("DC-FLAG", 0) == 1), np.arange(1.0, size + 1)
    return np.array([_axis([0, 0, kind, *map(float, entry[2:5]), 0], pixels) for entry in entries])


def multispec(cards: Mapping[str, Any], rows: int, size: int) -> Array:
    """The axis of each row of the image; NaN beyond a row's last valid pixel."""
    found = dict(re.findall(r'spec(\d+) *= *"([^"]*)"', attributes(cards, 2)))
    # A section of an image keeps the functions of the whole, in that image's pixels.
    pixels, lines = (
        (np.arange(1, n + 1) - cards.get(f"LTV{i}", 0)) / (cards.get(f"LTM{i}_{i}") or 1)
        for i, n in ((1, size), (2, rows))
    )
    try:
        specs = [found[str(round(line))].upper().replace("D", "E").split() for line in lines]
        return np.array([_axis([*map(float, spec)], pixels) for spec in specs])
    except (KeyError, IndexError, ValueError, ZeroDivisionError):
        raise ValueError(
            f"the WAT2 keywords do not describe all {rows} spectra; the header is damaged"
        ) from None


def _axis(spec: list[float], pixels: Array) -> Array:
    kind, start, step, size, redshift = spec[2:7]
    if kind == 2:
        terms, weights, rest = [], [], spec[9:]
        while rest:
            values, used = _function(int(rest[2]), int(rest[3]), rest[4:], pixels)
            terms.append(rest[1] + values)
            weights.append(rest[0])
            rest = rest[4 + used :]
        x = np.average(terms, axis=0, weights=weights)
    else:
        x = start + step * (pixels - 1)
        x = 10**x if kind == 1 and start < 20 else x
    return np.where(pixels <= size + 0.5, x / (1 + redshift), np.nan)


def _function(kind: int, n: int, numbers: list[float], pixels: Array) -> tuple[Array, int]:
    """The function's values, and how many of the numbers define it."""
    used = {1: n + 2, 2: n + 2, 3: n + 5, 4: n + 3, 5: n, 6: n + 1}[kind]
    if len(numbers) < used:
        raise ValueError
    if kind == 6:
        # A spare number, then pairs of pixel and wavelength. IRAF's code counts the numbers, and
        # its help page the pairs.
        used = len(numbers) if len(numbers) == 2 * n + 1 else used
        return np.interp(pixels, *np.reshape(numbers[1:used], (-1, 2)).T), used
    if kind == 5:
        return np.interp(pixels, np.arange(1, n + 1), numbers[:n]), used
    share, c = (pixels - numbers[0]) / (numbers[1] - numbers[0]), np.array(numbers[2:used])
    if kind in (1, 2):
        return (chebyshev.chebval if kind == 1 else legendre.legval)(2 * share - 1, c), used
    piece = np.clip((share * n).astype(int), 0, n - 1)
    b = share * n - piece
    a = 1 - b
    basis = [a, b] if kind == 4 else [a**3, 1 + 3 * a * (1 + a * b), 1 + 3 * b * (1 + a * b), b**3]
    return np.sum([c[piece + i] * term for i, term in enumerate(basis)], axis=0), used
