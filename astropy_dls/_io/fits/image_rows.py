"""Images whose rows or planes are the axis, the flux, the error and so on."""

import re

import astropy.units as u
import numpy as np

from .. import labels
from ..conventions import ROW_KEYWORDS
from ..layout import Column, sample
from .extensions import Extension
from .header_axis import HeaderAxis

# An image with more rows than this is not an axis, a flux and a few things more.
_MOST_ROWS = 12


def parts_of(
    image: Column, extension: Extension, axis: HeaderAxis | None, has_axis: bool
) -> list[Column]:
    """The rows or planes of an image, if they are the parts of a spectrum."""
    values, cards, shape = image.values, extension.own, extension.hdu.shape
    if values.ndim not in (2, 3) or (axis and axis.number != 1 and axis.unit != u.pix):
        return []
    for keyword in ROW_KEYWORDS:
        names = [str(cards.get(f"{keyword}{i + 1}", "")) for i in range(len(values))]
        # In IRAF's images of two dimensions the rows are apertures, whatever BANDID was kept.
        if keyword == "BANDID" and (len(shape) == 2 or shape[0] == 1):
            apertures = "APNUM2" in cards or (axis and axis.values.ndim > 1)
            names = [] if apertures else names
        if names and names[0] and (names[1] or (keyword == "BANDID" and len(shape) == 3)):
            names = [re.split(r" - |:", name)[0].strip() for name in names]
            if any(labels.role(name) in (*labels.FLUXES, *labels.ERRORS) for name in names):
                return split(image, names)
    if 3 <= values.shape[-2] <= len(names := list(extension.convention.rows)):
        return split(image, names, values.ndim - 2)
    if not has_axis:
        rows = split(image, [])
        if rows and is_axis(rows[0].values):
            rows[0].meaning, rows[1].meaning = "wavelength", "flux"
            return rows
    return []


def split(image: Column, names: list[str], along: int = 0) -> list[Column]:
    """An image's rows under these names; without names, its few rows or columns."""
    values, word = image.values, "row" if image.values.ndim == 2 else "plane"
    if not names and values.ndim > 1 and values.shape[-1] <= _MOST_ROWS < values.shape[-2]:
        along, word = values.ndim - 1, "column"
    if values.ndim < 2 or (not names and values.shape[along] > _MOST_ROWS):
        return []
    rows, values = [], np.moveaxis(values, along, 0)
    for i, (row, name) in enumerate(zip(values, names + [""] * len(values), strict=False), 1):
        unit = None if labels.role(name) in labels.AXES or (i == 1 and not names) else image.unit
        source = f"{image.source}, {word} {i} {name}".strip()
        place = (*[slice(None)] * along, i - 1)
        rows.append(Column(name, row, unit, source=source, hdu=image.hdu, place=place))
    return rows


def is_axis(values: np.ndarray) -> bool:
    """Whether an array without a name runs one way throughout, as no noisy flux does."""
    steps = np.diff(sample(values))
    return steps.shape[1] >= _MOST_ROWS and bool((steps > 0).all() or (steps < 0).all())
