"""The picture of any model's fit."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model

from .._core.problems import Array
from .._fitters.info import DLSFitInfo, FitInfo
from .._modeling.data import as_floats, with_unit
from .style import CLOSE, FIT, REJECTED, UNUSED, get_pyplot, label

_HEADROOM = 2.5  # the axes reach beyond the close points by at most this many times their range


def plot_fit(fitted: Model, x: Any, y: Any, fit_info: FitInfo) -> Any:
    """Draw a fit: the data, the residuals, and how the points were chosen. Needs matplotlib.

    The last panel has the density against the width of each subset, or for an M-estimator the
    weight against the residual. Points far off the scale are marked at its edge.

    Parameters
    ----------
    fitted : `~astropy.modeling.Model`
        A fitted 1-D model; not a model set.
    x, y : array-like or `~astropy.units.Quantity`
        The data, as given to the fitter.
    fit_info : `DLSFitInfo` or `MEstimatorFitInfo`
        The ``fit_info`` of that fit.

    Returns
    -------
    `matplotlib.figure.Figure`
    """
    if not isinstance(fit_info, FitInfo):
        raise TypeError("the last argument must be the fit_info of the fit")
    if fitted.n_inputs != 1 or len(fitted) > 1:
        raise ValueError("plot_fit draws one 1-D fit; for an image, show fit_info.mask with imshow")
    x, y = with_unit(*as_floats(x, "x")), with_unit(*as_floats(y, "y"))
    if not x.shape == y.shape == fit_info.mask.shape:
        raise ValueError(
            f"x, y and fit_info.mask have shapes {x.shape}, {y.shape} and {fit_info.mask.shape}; "
            "pass the data that were fitted"
        )
    with np.errstate(all="ignore"):
        return _draw(x, y, fitted(x), fit_info)


def _draw(x: Any, y: Any, curve: Any, info: FitInfo) -> Any:
    figure, panels = get_pyplot().subplot_mosaic(
        [["data", "data"], ["rest", "choice"]],
        figsize=(11, 6.5),
        width_ratios=(3, 1),
        height_ratios=(3, 2),
        layout="constrained",
    )
    x_label, y_label, rest_label = _label("x", x), _label("y", y), _label("Residual", y)
    if isinstance(y, u.Quantity):
        curve = u.Quantity(curve, subok=True).to(y.unit)
    x, y, curve = (np.asarray(a, dtype=float).ravel() for a in (x, y, curve))
    _points(panels["data"], x, y, curve, info)
    panels["data"].set(xlabel=x_label, ylabel=y_label)
    panels["data"].legend(ncols=5, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    _points(panels["rest"], x, y - curve, np.zeros(len(x)), info)
    panels["rest"].set(xlabel=x_label, ylabel=rest_label)
    panels["rest"].sharex(panels["data"])
    choice_panel(panels["choice"], info)
    return figure


def choice_panel(panel: Any, info: FitInfo) -> None:
    """How the points were chosen."""
    if isinstance(info, DLSFitInfo):
        _densities(panel, info)
    else:
        _weights(panel, info)


def _label(name: str, values: Any) -> str:
    return label(name, getattr(values, "unit", None))


def _points(panel: Any, x: Array, y: Array, curve: Array, info: FitInfo) -> None:
    close, rejected = ~info.mask.ravel(), info.outliers.ravel()
    size = float(np.clip(150 / np.sqrt(len(x)), 0.6, 6))
    style = {"linestyle": "", "rasterized": True, "markersize": size, "markeredgewidth": 0}
    kinds = [(~close & ~rejected, UNUSED, "o", "not used"), (rejected, REJECTED, "D", "rejected")]
    for which, colour, marker, name in [*kinds, (close, CLOSE, "o", "close")]:
        if (which & np.isfinite(y)).any():
            panel.plot(x[which], y[which], color=colour, marker=marker, **style)
            panel.plot([], [], marker, color=colour, label=f"{name} ({which.sum():,})")
    order = np.argsort(x)
    panel.plot(x[order], curve[order], color=FIT, linewidth=1.2, label="fit")

    near, valid = y[close & np.isfinite(y)], y[(close | rejected) & np.isfinite(y)]
    if not near.size:
        return
    low, high = np.quantile(near, [0.01, 0.99])
    span = high - low or abs(high) or 1.0
    low = max(valid.min(), low - _HEADROOM * span) - 0.05 * span
    high = min(valid.max(), high + _HEADROOM * span) + 0.05 * span
    panel.set_ylim(low, high)
    for beyond, edge, marker in (y > high, high, "^"), (y < low, low, "v"):
        if (beyond := beyond & (close | rejected)).any():
            arrows = style | {"markersize": 5, "marker": marker, "clip_on": False}
            panel.plot(x[beyond], np.full(beyond.sum(), edge), color=REJECTED, **arrows)


def _densities(panel: Any, info: DLSFitInfo) -> None:
    width, density = np.asarray(info.subsets["width"]), info.subsets["density"]
    panel.plot(width, density, ".-" if len(width) < 100 else "-", color=CLOSE, rasterized=True)
    panel.plot(width[info.best], info.density, "*", color=FIT, markersize=11, label="best subset")
    if width[info.best] > 0:
        panel.set_xscale("log")
        panel.set_xlim(max(width.min() * 0.8, width[info.best] / 30), width.max() * 1.25)
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    panel.set(xlabel=_label("Width", info.width), ylabel="Density")
    panel.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), handletextpad=0)


def _weights(panel: Any, info: Any) -> None:
    residuals, scale = np.asarray(info.residuals).ravel(), np.asarray(info.sigma_mad)
    shown = np.abs(residuals) <= 10 * scale
    panel.plot(residuals[shown], info.weights.ravel()[shown], ".", color=CLOSE, rasterized=True)
    panel.set(xlabel=_label("Residual", info.residuals), ylabel="Weight", ylim=(-0.05, 1.05))
