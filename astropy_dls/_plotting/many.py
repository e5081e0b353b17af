"""Overviews of many continua."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from .._core.problems import Array
from .continuum import draw_along, footnote
from .panels import flux_panel, legend, relative_panel
from .style import CLOSE, UNUSED, axis_label, get_pyplot, label
from .view import DECADES, View, is_baseline

_MOST_ROWS = 10


def draw_many(shape: tuple[int, ...], view: Callable[[int], View], subtract: bool = False) -> Any:
    """Orders go along the axis, a few spectra get a row each, and more get a survey."""
    rows: list[list[View]] = []
    for one in map(view, range(prod(shape))):
        row = next((row for row in rows if all(_beside(one, other) for other in row)), None)
        if row is None:
            rows.append(row := [])
        row.append(one)
        if len(rows) > _MOST_ROWS:
            measures = np.array([view(number).measures() for number in range(prod(shape))])
            return draw_survey(measures.reshape(*shape, 3), view, subtract)
    if len(rows) == 1:
        return draw_along(rows[0], None, subtract)
    figure = get_pyplot().figure(figsize=(14, 1 + 2.1 * len(rows)), layout="constrained")
    _rows(figure, rows, [""] * len(rows), subtract)
    footnote(figure, [one for row in rows for one in row])
    return figure


def _beside(one: View, other: View) -> bool:
    """Whether two spectra can share a panel: their units are the same, and their ranges are not."""
    starts, ends = (one.x[0], other.x[0]), (one.x[-1], other.x[-1])
    apart = min(ends) - max(starts) < 0.85 * (max(ends) - min(starts))
    return apart and (one.x_unit, one.unit) == (other.x_unit, other.unit)


def _rows(figure: Any, rows: Sequence[list[View]], notes: Sequence[str], subtract: bool) -> None:
    panels = figure.subplots(len(rows), 2, squeeze=False)
    for (flux, rest), views, note in zip(panels, rows, notes, strict=True):
        rest.sharex(flux)
        flux_panel(flux, views)
        relative_panel(rest, views, subtract or is_baseline(views), 1.5, flux.get_xlim())
        names = [view.name for view in views[:4]] + ["..."] * (len(views) > 4)
        names.append(note if any(view.fitted for view in views) else "could not be fitted")
        flux.set_title(" ".join(names), loc="left", fontsize=10)
        for panel in flux, rest:
            panel.set_xlabel(axis_label(views[0].x_unit), fontsize=8)
            panel.yaxis.label.set_fontsize(8)
    legend(panels[0, 1], *panels.flat)


def draw_survey(measures: Array, view: Callable[[int], View], subtract: bool = False) -> Any:
    """Maps of `View.measures`, which are along the last axis, and some spectra that stand out."""
    level, error, warning = measures.reshape(-1, 3).T
    fitted = np.flatnonzero(np.isfinite(level))
    chosen: dict[Any, str] = {0: ""}
    if fitted.size:
        ranked = fitted[np.argsort(level[fitted])]
        chosen = {ranked[len(ranked) // 2]: "has the median level", ranked[-1]: "is the brightest"}
        worst = max(fitted, key=lambda number: (warning[number], error[number]))
        chosen[worst] = "is the most in doubt" if warning[worst] else "has the largest error"
    views = [view(int(number)) for number in chosen]

    figure = get_pyplot().figure(figsize=(14, 4.6 + 2.1 * len(views)), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(4.2, 2.1 * len(views)))
    counts = f"{np.sum(warning > 0)} in doubt and {len(level) - len(fitted)} not fitted"
    maps = [
        (level, "Level of the continuum", label("Flux", views[0].unit), "viridis"),
        (error, "Its error", label("Flux", views[0].unit), "cividis"),
        (100 * warning, f"{counts}, of {len(level)}", "Pixels in doubt [%]", "RdPu"),
    ]
    shape = [size for size in measures.shape[:-1] if size > 1]
    for panel, (values, title, name, colours) in zip(top.subplots(1, 3), maps, strict=True):
        panel.set_title(title, fontsize=10)
        if len(shape) > 1:
            _map(panel, values.reshape(-1, shape[-1]), name, colours, list(chosen))
        else:
            panel.plot(values, ".", color=CLOSE, rasterized=True)
            panel.set(xlabel="Spectrum", ylabel=name)
    _rows(bottom, [[one] for one in views], list(chosen.values()), subtract)
    footnote(figure, views)
    return figure


def _map(panel: Any, values: Array, name: str, colours: str, chosen: list[int]) -> None:
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.005, 0.995]) if known.size else (0, 1)
    low, high = (0, 100) if name.endswith("[%]") else (low, high)
    panel.set_facecolor(UNUSED)
    image = panel.imshow(
        values,
        colours,
        "log" if high > DECADES * low > 0 else "linear",
        aspect="equal" if max(values.shape) < 4 * min(values.shape) else "auto",
        interpolation="nearest",
        origin="lower",
        vmin=low,
        vmax=high,
    )
    panel.figure.colorbar(image, ax=panel, label=name)
    rows, columns = np.unravel_index(chosen, values.shape)
    panel.scatter(columns, rows, s=70, facecolors="none", edgecolors="red")
    panel.locator_params(integer=True)
