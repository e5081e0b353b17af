"""Spectra in FITS images: whole, or as rows with the axis and errors in other rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import astropy.units as u
import numpy as np

from . import labels, units
from .columns import find, table_layouts, unclear
from .conventions import IMAGE_KINDS, ROW_KEYWORDS
from .extensions import Extension, choose_from
from .header_axis import HeaderAxis, agreeing_wcs, header_axis, is_sky, stated_unit
from .layout import Column, Layout, is_sorted, sample
from .pairing import axis_of, best_fluxes, error_of, masks_of

# An image with more rows than this is not an axis, a flux and a few things more.
_MOST_ROWS = 12


class Images:
    """The images of a file, and the spectra in them."""

    def __init__(self, file: list[Extension]) -> None:
        self.file = file
        self.images = [_column(extension) for extension in file if extension.is_image]
        self.axis = cache(self._header_axis)
        for image in self.images[1:]:
            fits_first = image.values.shape[-1] == self.images[0].values.shape[-1]
            if not image.name and fits_first and _is_axis(image.values):
                image.meaning = "wavelength"

    def layouts(self, chosen: Extension | None) -> list[Layout]:
        """The spectra in the chosen image, or in all that hold science."""
        if chosen is None:
            return [self._layout(flux, True) for flux in self._fluxes(strict=True)]
        flux = next(image for image in self.images if image.hdu == chosen.number)
        if is_sky(chosen.own) and self.axis(flux) is None:
            raise ValueError(f"{chosen.title} is a picture of the sky, with no spectral axis")
        return [self._layout(flux, flux in self._fluxes(strict=False) or len(self.images) == 1)]

    def by_columns(self, chosen: Extension | None, keys: Sequence[str | int]) -> list[Layout]:
        """``keys`` are the rows of one image, or the names of several."""
        image = next(i for i in self.images if chosen is None or i.hdu == chosen.number)
        rows = self._rows(image) or _split(image, [])
        names = {image.label.lower() for image in self.images}
        if rows and not all(str(key).strip().lower() in names for key in keys):
            return [replace(layout, kind="rows") for layout in table_layouts(rows, keys)]
        axis, flux, *error = (find(self.images, key) for key in keys)
        along = _along(axis, flux)
        if along is None or any(e.values.shape != flux.values.shape for e in error):
            raise unclear("these extensions differ in shape", self.images)
        return [Layout(axis, flux, error[0] if error else None, along=along, kind="image")]

    def _extension(self, image: Column) -> Extension:
        assert image.hdu is not None
        return self.file[image.hdu]

    def _header_axis(self, image: Column) -> HeaderAxis | None:
        extension = self._extension(image)
        shape = extension.hdu.shape
        found = header_axis(extension.own, shape, self.file)
        if found is None and extension.number and self.file[0].hdu.shape in ((), shape):
            return header_axis(self.file[0].own, shape, self.file)
        return found

    def _has_axis(self, image: Column) -> bool:
        axis = self.axis(image)
        return bool((axis and axis.unit != u.pix) or self._rows(image) or self._beside(image))

    def _fluxes(self, strict: bool) -> list[Column]:
        """The images that hold science. Unless ``strict``, doubtful ones count."""
        possible = [i for i in self.images if i.role in (None, "index", *labels.FLUXES)]
        # "ORDER12" is a spectrum, where a column "order" only numbers them.
        possible += [
            i for i in self.images if re.match(r"order \d", " ".join(labels.words(i.name)))
        ]
        possible.sort(key=self.images.index)
        usable = [image for image in possible if self._has_axis(image)]
        if not usable:
            return [i for i in possible if i.values.ndim == 1 or not strict][:1]
        named = best_fluxes([image for image in usable if image.role in labels.FLUXES])
        if usable[0].hdu == 0 and usable[0] not in named:
            named = [usable[0], *(i for i in named if not self._same_axis(i, usable[0]))]
        if named and named[0].name:
            return named
        # What has no telling name is another spectrum if it has another axis.
        first, *rest = named or usable
        rest = [i for i in usable if i is not first and not labels.is_byproduct(i.name)]
        alike = [i for i in rest if self._same_axis(i, first)]
        if first.hdu and first.name:
            return [first, *rest]
        if first.hdu and alike and strict:
            files = [self._extension(image) for image in (first, *alike)]
            raise choose_from("several extensions without a name may be the flux", files)
        spectra = [i for i in rest if i.values.ndim == first.values.ndim]
        return [first, *(i for i in spectra if i not in alike)]

    def _same_axis(self, one: Column, other: Column) -> bool:
        axes = self.axis(one), self.axis(other)
        if axes[0] is None or axes[1] is None:
            return one.values.shape == other.values.shape
        return np.array_equal(axes[0].values, axes[1].values, equal_nan=True)

    def _beside(self, flux: Column) -> Column | None:
        """The image that holds this one's axis."""
        # Only the flux's own axis has to fit; the others keep their places for the pairing.
        fitting = [replace(i) if i is not flux else i for i in self.images]
        for image in fitting:
            image.is_numeric = image is flux or _along(image, flux) is not None
        axis = axis_of(flux, fitting)
        return axis if axis and is_sorted(sample(axis.values), 0.9) else None

    def _rows(self, image: Column) -> list[Column]:
        """The rows or planes of an image, if they are the parts of a spectrum."""
        extension, values = self._extension(image), image.values
        cards, shape = extension.own, extension.hdu.shape
        axis = self.axis(image)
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
                    return _split(image, names)
        if 3 <= values.shape[-2] <= len(names := list(extension.convention.rows)):
            return _split(replace(image, values=np.moveaxis(values, -2, 0)), names)
        if (axis is None or axis.unit == u.pix) and not self._beside(image):
            rows = _split(image, [])
            if rows and _is_axis(rows[0].values):
                rows[0].meaning, rows[1].meaning = "wavelength", "flux"
                return rows
        return []

    def _layout(self, flux: Column, main: bool) -> Layout:
        extension, header = self._extension(flux), self.axis(flux)
        columns, kind, axis = self.images, "image", None
        if rows := self._rows(flux):
            fluxes = best_fluxes([row for row in rows if row.role in labels.FLUXES])
            flux, columns, kind, main = (fluxes or rows)[0], rows, "rows", True
            axis = axis_of(flux, rows)
            axis = axis if axis and is_sorted(sample(axis.values), 0.9) else None
        else:
            axis = self._beside(flux)
        keywords: dict[str, Any] = dict(header.keywords) if header else {}
        if axis is not None:
            along = _along(axis, flux, header)
            axis = replace(axis, unit=_axis_unit(axis, header, extension))
        elif header is not None:
            shape = extension.hdu.shape
            along = -1 - sum(size > 1 for size in shape[len(shape) - header.number + 1 :])
            values = np.squeeze(header.values)
            values = np.broadcast_to(values, flux.values.shape) if values.ndim > 1 else values
            axis = Column("", values, header.unit, source=header.source)
        else:
            along, axis = -1, Column("", np.arange(flux.values.shape[-1]), source="pixel numbers")
        assert along is not None
        if header is not None and kind == "image":
            same = np.shape(axis.values) == header.values.shape
            keywords["wcs"] = agreeing_wcs(extension, header) if same else None
        shape = flux.values.shape
        # A cube's mask may be a map of its bad spectra.
        flat = shape[1:] if len(shape) == 3 and along == -3 else None
        masks = [m for m in masks_of(flux, columns, main) if m.values.shape in (shape, flat)]
        alike = [replace(c, is_numeric=False) if c.values.shape != shape else c for c in columns]
        error = error_of(flux, alike, main)
        return Layout(axis, flux, error, masks, along, kind, keywords=keywords)


def _column(extension: Extension) -> Column:
    cards, names = extension.own, extension.convention.names
    label, unit = extension.name, cards.get("BUNIT", cards.get("YUNITS"))
    meaning = names.get(label.upper(), names.get(extension.number))
    if not label and (found := units.BRACKETS.fullmatch(str(unit))) and labels.role(found[1]):
        label = found[1] if found[1].replace(" ", "").isalpha() else ""  # "Flux Error (Jy)".
    if extension.number == 0 and labels.role(label) in ("other", *labels.AXES):
        meaning = meaning or "spectrum"  # The name of a primary HDU is often its object's.
    kinds = (IMAGE_KINDS[key].get(cards.get(key, "")) for key in IMAGE_KINDS)
    kind = next(filter(None, kinds), None)
    role = labels.role(label) if label else None
    # Keywords are copied from one extension to the next, so they only refine what the name says.
    family = labels.MASKS if kind in labels.MASKS else labels.ERRORS
    unnamed = role is None and cards.get("HDUCLAS2") != "DATA" and extension.number > 0
    if meaning is None and kind and (unnamed or role == family[0] or role == "error" == family[-1]):
        subject = labels.subject(label, family) if role else ()
        meaning = " ".join([*sorted(subject), kind])
    if unit is None and role in (None, *labels.FLUXES):
        unit = extension.cards.get("BUNIT")
    data = np.squeeze(extension.hdu.data)
    return Column(label, data, unit, meaning, extension.title, extension.number)


def _split(image: Column, names: list[str]) -> list[Column]:
    """An image's rows under these names; without names, its few rows or columns."""
    values, word = image.values, "row" if image.values.ndim == 2 else "plane"
    if not names and values.ndim > 1 and values.shape[-1] <= _MOST_ROWS < values.shape[-2]:
        values, word = np.moveaxis(values, -1, 0), "column"
    if values.ndim < 2 or (not names and len(values) > _MOST_ROWS):
        return []
    rows = []
    for i, (row, name) in enumerate(zip(values, names + [""] * len(values), strict=False), 1):
        unit = None if labels.role(name) in labels.AXES or (i == 1 and not names) else image.unit
        source = f"{image.source}, {word} {i} {name}".strip()
        rows.append(Column(name, row, unit, source=source, hdu=image.hdu))
    return rows


def _is_axis(values: np.ndarray) -> bool:
    """Whether an array without a name runs one way throughout, as no noisy flux does."""
    steps = np.diff(sample(values))
    return steps.shape[1] >= _MOST_ROWS and bool((steps > 0).all() or (steps < 0).all())


def _along(axis: Column, flux: Column, header: HeaderAxis | None = None) -> int | None:
    """The dimension of the flux that the axis fits, counted from the end."""
    shape = flux.values.shape
    if axis.values.shape == shape:
        return -1
    fitting = [i - len(shape) for i, size in enumerate(shape) if axis.values.shape == (size,)]
    if header is not None and -header.number in fitting:
        return -header.number
    return fitting[0 if len(shape) > 2 else -1] if fitting else None


def _axis_unit(axis: Column, header: HeaderAxis | None, extension: Extension) -> Any:
    """The unit of an array of wavelengths: its own, or that in which it matches the header's."""
    if (unit := units.axis_unit(axis.label, axis.unit)) is not None:
        return unit
    if header is not None and header.unit is not None and header.unit.is_equivalent(u.m):
        values = sample(axis.values)
        ratio = np.nanmedian(header.values) * header.unit / np.median(values[values > 0])
        close = (unit for unit in (u.AA, u.nm, u.um, u.m) if 0.5 < (ratio / unit).to(u.one) < 2)
        return next(close, None)
    return stated_unit(extension.cards)
