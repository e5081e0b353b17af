"""Correcting a result by hand: the fits behind the window, and the call that repeats them."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from astropy import units as u
from specutils import Spectrum

from .._continuum.controls import as_points, as_scale, flux_in
from .._continuum.exposures import own_references
from .._continuum.fit import fit_continuum
from .._continuum.layout import single
from .._continuum.regions import TELLURIC, _pairs, allowed_pixels, names_telluric, on_axis, within
from .._core.exceptions import DLSWarning
from .display import in_notebook, wait_for
from .editor import Editor, Marks
from .result_views import name_of, viewer
from .view import View
from .window import Window

_OWN = "model", "fitter", "response", "template"


class Refits:
    """The subject of an editor.

    Only the spectrum that is shown is fitted again, unless it is one of several orders.
    """

    def __init__(self, result: Any) -> None:
        call, self._result = result._call, result
        self.count = prod(result._shape)
        fit_warnings = [messages for fits in result._fits for messages in fits.fit_warnings]
        fitted = [number for number, curve in enumerate(result._curves) if curve is not None]
        self.first, self.warned = min(fitted, default=0), [n for n in fitted if fit_warnings[n]]
        regions = (
            () if call[name] is None else tuple(_pairs(call[name], name))
            for name in ("exclude_regions", "anchors")
        )
        self._named = [TELLURIC] * names_telluric(call["exclude_regions"])
        breaks, scale = call["breaks"], call["scale"]
        self.marks = Marks(
            next(regions),
            next(regions),
            None
            if breaks is None
            else tuple(np.ravel(breaks) if hasattr(breaks, "unit") else breaks),
            None if scale is None else as_scale(scale),
            as_points(call["points"]),
            call["lines"],
        )
        self._whole = self.marks, result  # the last fit of all the spectra
        self._rows = [(job.rows, row) for job in result._jobs for row in range(len(job.rows))]

    def call(self, marks: Marks) -> dict[str, Any]:
        """The arguments of `fit_continuum`."""
        return self._result._call | {
            "orders": self._result._orders if self.count > 1 else None,
            "exclude_regions": [*self._named, *marks.exclude_regions] or None,
            "anchors": list(marks.anchors) or None,
            "breaks": None if marks.breaks is None else list(marks.breaks),
            "scale": marks.scale,
            "points": list(marks.points) or None,
            "lines": marks.lines,
        }

    def result(self, marks: Marks) -> Any:
        """The fit of all the spectra, with its warnings."""
        return fit_continuum(self._result._spectra, **self.call(marks))

    def view(self, marks: Marks, number: int) -> View:
        if marks is self.marks:
            return viewer(self._result)(number)
        with warnings.catch_warnings(action="ignore", category=DLSWarning):  # the view has them
            if self.count > 1 and not self._result._orders:
                return self._alone(marks, number)
            if marks is not self._whole[0]:
                self._whole = marks, self.result(marks)
        return viewer(self._whole[1])(number)

    def _alone(self, marks: Marks, number: int) -> View:
        """The fit of one spectrum, with the marks that are on it."""
        spectrum = self._spectrum(number)
        axis = spectrum.spectral_axis
        ends, breaks = (axis.value.min(), axis.value.max()), marks.breaks
        own = marks._replace(
            anchors=tuple(pair for pair in marks.anchors if within([axis], pair, "")[0].any()),
            breaks=breaks and tuple(b for b in breaks if ends[0] < self.place(b, number) < ends[1]),
            points=tuple(p for p in marks.points if ends[0] <= self.place(p[0], number) <= ends[1]),
        )
        rows, row = self._rows[number]
        call = self.call(own) | own_references(rows[row : row + 1])
        call["orders"] = False
        try:
            allowed_pixels([axis], call["window"], call["exclude_regions"])
        except ValueError:
            if len(self._result._jobs) == 1:
                raise
            # The regions may leave nothing of one spectrum, as long as others are on other axes.
            spectrum = Spectrum(spectrum.flux, axis, mask=np.ones(len(axis), dtype=bool))
            call |= {"window": None, "exclude_regions": None}
        result = fit_continuum([spectrum], **call)  # in a list, one that fails is still a result
        return replace(viewer(result)(0), name=name_of(number, self._result._shape))

    def _spectrum(self, number: int) -> Any:
        rows, row = self._rows[number]
        return single(self._result._spectra, number, rows[row : row + 1])

    def place(self, value: u.Quantity, number: int) -> float:
        if value.unit == self._rows[number][0].axis.unit:
            return float(value.value)
        axis = self._spectrum(number).spectral_axis
        values = np.arange(len(axis)) if value.unit == u.pix else on_axis(axis, value.unit, "it")
        order = np.argsort(values)
        beyond = [-np.inf, np.inf][:: 1 if axis.value[order[0]] < axis.value[order[-1]] else -1]
        slack = 1e-9 * np.ptp(values)
        if not values.min() - slack < value.value < values.max() + slack:
            return beyond[int(value.value > values.max())]
        return float(np.interp(value.value, values[order], axis.value[order]))

    def flux(self, point: tuple[u.Quantity, Any], number: int) -> float:
        rows = self._rows[number][0]
        return flux_in(point[1], rows.unit, self.place(point[0], number) * rows.axis.unit)

    def breaks_beyond(self, number: int) -> list[u.Quantity]:
        axis, found = self._rows[number][0].axis, np.ravel(self._result.breaks)
        return [
            place
            for (rows, _), places in zip(self._rows, found if self.count > 1 else [], strict=False)
            if places is not None and rows.axis is not axis
            for place in places
            if not axis.value.min() < self.place(place, number) < axis.value.max()
        ]


def adjust(result: Any) -> Any:
    """See `ContinuumResult.adjust`."""
    notebook, refits = in_notebook(), Refits(result)
    editor = Editor(refits)
    window = Window(editor, "")

    def text() -> str:
        return call_text(refits.call(editor.marks))

    if not notebook:
        try:
            wait_for(window.figure)
        finally:  # Also on Ctrl-C, and before a fit that might fail.
            print(text(), flush=True)
        return result if editor.marks is refits.marks else refits.result(editor.marks)

    # A notebook delivers events only between cells, so what is returned now is changed later.
    live, close, show = object.__new__(type(result)), window.on_done, _shower(text())
    live.__dict__ = dict(vars(result))

    def done() -> None:
        live.__dict__ = vars(refits.result(editor.marks))
        close()

    window.on_change, window.on_done = lambda: show(text()), done
    return live


def _shower(text: str) -> Callable[[str], None]:
    """Show text under the running cell, where what a callback prints does not appear."""
    module = sys.modules.get("IPython.display")
    handle = module and module.display({"text/plain": text}, raw=True, display_id=True)
    return (lambda text: handle.update({"text/plain": text}, raw=True)) if handle else print


def call_text(call: dict[str, Any]) -> str:
    """As Python, in which ``spectrum``, ``model`` and so on are the user's own objects."""
    call = call | {"window": None if call["window"] is None else list(_pairs(call["window"], ""))}
    given = [
        f"{name}={name if name in _OWN and not isinstance(value, str) else _code(value)}"
        for name, value in call.items()
        if value is not None and not (name == "lines" and value == "both")
    ]
    parts = ["spectrum", *given]
    if len(line := f"result = fit_continuum({', '.join(parts)})") < 90:
        return line
    return "\n    ".join(["result = fit_continuum(", *(f"{part}," for part in parts)]) + "\n)"


def _code(value: Any) -> str:
    if isinstance(value, u.Quantity):
        name = "AA" if value.unit == u.AA else str(value.unit)
        unit = f"u.{name}" if getattr(u, name, None) == value.unit else f"u.Unit({name!r})"
        number = float(value.value)
        return f"{number!r} * {unit}" if np.isfinite(number) else f"float('{number}') * {unit}"
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(_code, value)))
    return repr(value.item() if isinstance(value, np.generic) else value)
