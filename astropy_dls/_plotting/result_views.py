"""A result as the pictures see it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._continuum.checks import near_zero
from .._continuum.curves import FreeCurve
from .._continuum.layout import own_axes
from .._continuum.regions import within
from .._continuum.rows import Fits, Rows
from .._core.exceptions import CATCHING
from .continuum import draw_along
from .many import draw_many
from .view import View


def draw(result: Any, subtract: bool = False) -> Any:
    """The figure. It has the difference for the ratio if told so, or for a baseline about zero."""
    with np.errstate(all="ignore"):
        if result._shape:
            return draw_many(result._shape, viewer(result), subtract)
        return draw_along([viewer(result)(0)], result.fit_info, subtract)


def viewer(result: Any) -> Callable[[int], View]:
    """A function that gives the view of a spectrum by its number."""
    starts = np.cumsum([0] + [len(job.rows) for job in result._jobs])

    def view(number: int) -> View:
        group = int(starts.searchsorted(number, "right")) - 1
        rows, fits = result._jobs[group].rows, result._fits[group]
        axis = own_axes(result._spectra, [job.rows for job in result._jobs])[group]
        with CATCHING, warnings.catch_warnings(action="ignore"):  # it need not be on every order
            inside = [rows.axis.value[within([axis], pair, "")[0]] for pair in result._measured]
        found = _view(name_of(number, result._shape), rows, fits, number - starts[group])
        return replace(found, measured=[(x.min(), x.max()) for x in inside if x.size])

    return view


def name_of(number: int, shape: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, np.unravel_index(number, shape)))}]" if shape else ""


def _view(name: str, rows: Rows, fits: Fits, row: int) -> View:
    order = np.argsort(rows.axis.value, kind="stable")
    x, flux, continuum, error = (
        a[order].astype(float)
        for a in (rows.axis.value, rows.flux[row], fits.continuum[row], fits.error[row])
    )
    info, curve, none = fits.infos[row], fits.curves[row], np.zeros(len(x), dtype=bool)
    free = curve if isinstance(curve, FreeCurve) else None
    return View(
        name,
        x,
        rows.axis.unit,
        np.where(np.isfinite(flux), flux, np.nan),
        rows.unit,
        continuum,
        error,
        positive=np.isfinite(continuum) & ~near_zero(continuum, error),
        used=none if info is None else ~info.mask[order],
        rejected=none if info is None else info.outliers[order],
        scale=free.scale if free else None,
        breaks=free.breaks if free else np.empty(0),
        uncertain=[(warning.low, warning.high) for warning in free.fit_warnings] if free else [],
        messages=fits.fit_warnings[row],
        weights=free.weights[order] if free and free.weights is not None else None,
    )
