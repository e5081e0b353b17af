"""The picture of one continuum, or of several that lie along the spectral axis."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._fitters.info import FitInfo
from .fit import choice_panel
from .panels import flux_panel, legend, relative_panel
from .style import WARNING, axis_label, brief, get_pyplot
from .view import View, is_baseline

# Beyond this many pixels a panel is a solid block, so the spectrum is also drawn in strips.
_STRIP, _MOST_STRIPS = 20_000, 12


def draw_along(views: Sequence[View], info: FitInfo | None = None, subtract: bool = False) -> Any:
    """The flux, the ratio, how one fit chose its points, and for a long spectrum the strips."""
    views = sorted(views, key=lambda view: view.x[0])
    x, subtract = np.concatenate([view.x for view in views]), subtract or is_baseline(views)
    strips = min(-(-len(x) // _STRIP), _MOST_STRIPS) if len(x) > 1.5 * _STRIP else 0
    heights = [3.6, 2.4, *[1.15] * strips]
    figure, panels = get_pyplot().subplot_mosaic(
        [["flux"] * 2, ["rest", "rest" if info is None else "choice"]]
        + [[str(number)] * 2 for number in range(strips)],
        figsize=(14 if strips or len(views) > 1 else 11, sum(heights) + 0.5 + 0.25 * strips),
        width_ratios=(4, 1),
        height_ratios=heights,
        layout="constrained",
    )
    flux, rest, name = panels["flux"], panels["rest"], axis_label(views[0].x_unit)
    rest.sharex(flux)
    flux_panel(flux, views)
    relative_panel(rest, views, subtract, 15 if strips else 2, flux.get_xlim())
    for panel in flux, rest, figure.axes[-1]:
        panel.set_xlabel(name)
    legend(flux, rest)
    if info is not None:
        choice_panel(panels["choice"], info)
    for number, ends in enumerate(pairwise(np.quantile(x, np.linspace(0, 1, strips + 1)))):
        _strip(panels[str(number)], views, subtract, ends)
    footnote(figure, views)
    return figure


def _strip(panel: Any, views: Sequence[View], subtract: bool, ends: Sequence[float]) -> None:
    parts = [_part(view, *ends) for view in views]
    relative_panel(panel, [part for part in parts if part.x.size], subtract, 0.4, ends)
    panel.set_ylabel(None)
    for level in [] if subtract else [0.99, 1.01]:
        panel.axhline(level, color="0.2", linestyle=":", linewidth=0.6, zorder=3)


def _part(view: View, low: float, high: float) -> View:
    inside = (view.x >= low) & (view.x <= high)
    names = "x", "flux", "continuum", "error", "positive", "used", "rejected"
    arrays: dict[str, Any] = {name: getattr(view, name)[inside] for name in names}
    return replace(view, **arrays, weights=None)


def footnote(figure: Any, views: Sequence[View]) -> None:
    """The warnings, below the panels."""
    messages = [f"{view.name} {message}".strip() for view in views for message in view.messages]
    if messages:
        text = brief(messages, int(15.5 * figure.get_figwidth()), 6)
        figure.supxlabel(text, x=0.01, ha="left", fontsize=8, color=WARNING, parse_math=False)
