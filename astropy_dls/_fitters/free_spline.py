"""A spline without knots: the smooth curve, reported as a fitter's result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling.spline import Spline1D

from .._core.problems.design import Array
from .._core.problems.sample import Sample
from .._core.published.choice import Settings, densities
from .._core.published.collection import densest
from .._core.published.peel_level import peel_level
from .._modeling.data import Data, Unit, as_floats
from .._modeling.units.attach import attach_units
from .._spline.bspline import Spline
from .._spline.diagnostics import CurveWarning
from .._spline.fit import Smooth, fit_smooth
from .._spline.grid import FEWEST_POINTS, MOST_SCALES, Controls
from .._spline.noise import local_noise, padding
from .info import DLSFitInfo
from .methods import density_info

NAMED = 3  # warnings that are put into words; a picture shows them all
_UNEVEN = 2.5  # noise that varies by more than this factor is worth a word


def is_free(model: object) -> bool:
    return isinstance(model, Spline1D) and not model.param_names


def fit_free(
    model: Spline1D, data: Data, settings: Settings, options: dict[str, Any]
) -> tuple[DLSFitInfo, list[str]]:
    """Fit a spline without knots, in place. ``options`` are the keywords of the fitter's call."""
    kept = ~padding(data.values)
    rest, index = data.sample.take(kept), data.index[kept]
    axes = replace(data.axes, inputs=rest.inputs)
    data = replace(data, axes=axes, values=rest.values, weights=rest.weights, index=index)
    (x,), (unit,), (extent,) = data.axes.inputs, data.axes.units, data.axes.extents
    scale, breaks = (_in_unit(options.get(name), name, unit) for name in ("scale", "breaks"))
    if scale is not None:
        least = max(FEWEST_POINTS * np.median(np.diff(x)), np.ptp(x) / MOST_SCALES)
        if scale.size != 1 or not least <= scale[0] < np.inf:
            raise ValueError(f"scale must be one width in x, of at least {least:.3g}, not {scale}")
        scale = np.full(len(x), scale[0])
    if breaks is not None and not ((breaks > extent[0]) & (breaks < extent[1])).all():
        raise ValueError(f"breaks must lie within x, from {extent[0]:.10g} to {extent[1]:.10g}")
    controls = Controls(settings.side, scale, breaks)
    smooth = fit_smooth(data.sample, extent, controls, model.degree)
    fit_warnings = [
        explain(warning, unit, anchors=False) for warning in smooth.fit_warnings[:NAMED]
    ]
    if unused := sorted(options.keys() - {"scale", "breaks"}):
        fit_warnings.append(
            f"a spline without knots calls no engine, so {', '.join(unused)} was ignored"
        )
    fill(model, smooth.spline, unit, data.unit)
    return smooth_info(smooth, smooth.spline(x), data, settings, fit_warnings), fit_warnings


def _in_unit(values: Any, name: str, unit: Unit) -> Array | None:
    if values is None:
        return None
    array, given = as_floats(values, name)
    if given is not None and not given.is_equivalent(unit or u.one):
        raise u.UnitsError(f"{name} is in '{given}'; give it in the unit of x")
    return np.unique(array if given is None else given.to(unit or u.one, array))


def fill(model: Spline1D, spline: Spline, x_unit: Unit, unit: Unit) -> Spline1D:
    """Give a model without knots those of a spline, its coefficients, and units."""
    idle = np.zeros(spline.degree + 1)
    model.tck = spline.knots.copy(), np.r_[spline.coefficients, idle], spline.degree
    model.user_knots = True
    attach_units(model, (spline.knots[[0, -1]],), (x_unit,), unit)
    return model


def _typical(sigma: Array, data: Data) -> Array:
    """Some of the noises, sorted; with weights, as factors on the given errors."""
    noise = sigma if data.weights is None else sigma * data.weights
    return np.sort(noise[:: len(noise) // 200 + 1])


def stored_noise(data: Data, info: DLSFitInfo) -> Array:
    """The noise of each point, from the one figure that ``info`` has."""
    shape = local_noise(data.values) if data.weights is None else 1 / data.weights
    few = _typical(shape, data)
    return shape / few[len(few) // 2] * getattr(info.sigma, "value", info.sigma)


def subsets_about(
    curve: Array, noise: Array, used: Array, data: Data, settings: Settings
) -> partial[DLSFitInfo]:
    """The subsets of the residuals about a curve, on one noise, with a free level."""
    few = _typical(noise, data)
    sigma = float(few[len(few) // 2])
    residuals = (data.values - curve) * (sigma / noise)
    collection = peel_level(residuals, settings.removal)
    density = densities(collection, Sample((), residuals, None), settings)
    info = density_info(collection, density, densest(density), residuals[used], sigma, data)
    misses = (curve - data.values) * (1 if data.weights is None else data.weights)
    return partial(info, fvec=data.scatter(misses, np.nan))


def smooth_info(
    smooth: Smooth, curve: Array, data: Data, settings: Settings, fit_warnings: list[str]
) -> DLSFitInfo:
    few, notes = _typical(smooth.sigma, data), []
    if few[-len(few) // 20] > _UNEVEN * few[len(few) // 20] and data.weights is None:
        notes.append("the noise varies along the data, and was estimated from them")
    size = len(smooth.spline.coefficients)
    root = np.zeros((len(smooth.spline.knots), smooth.spline.root.shape[1]))
    covariance = np.full((len(root), len(root)), np.nan)  # astropy pads the coefficients
    root[:size], covariance[:size, :size] = (
        smooth.spline.root,
        smooth.spline.root @ smooth.spline.root.T,
    )
    return subsets_about(curve, smooth.sigma, smooth.used, data, settings)(
        mask=data.scatter(~smooth.used, True),
        outliers=data.scatter(~smooth.used, False),
        param_cov=covariance,
        converged=not any(warning.grave for warning in smooth.fit_warnings),
        rescued=False,
        message="; ".join(fit_warnings + notes) or "converged",
        _root=root,
    )


def explain(warning: CurveWarning, unit: Unit, anchors: bool) -> str:
    """A doubt in words, with its remedy. Only `fit_continuum` has ``anchors``."""
    name = f" {unit}" if unit else ""
    width = warning.high - warning.low
    digits = max(
        6, 4 + int(np.log10(1 + abs(warning.high) / (width or np.inf)))
    )  # Julian dates need more
    where = f"from {warning.low:.{digits}g} to {warning.high:.{digits}g}{name}"
    amount, apart = (
        f"{100 * size:g}%" if warning.relative else f"{size:g} sigma"
        for size in (float(f"{abs(a):.2g}") for a in (warning.size, warning.offset))
    )
    off = f"{apart} {'higher' if warning.offset > 0 else 'lower'}"
    wide, narrow = (float(f"{share * width:.2g}") for share in (1, 0.08))
    scales = f"scale={wide:g}{name} bridges a broad feature, and scale={narrow:g}{name} follows it"
    sides = 'lines="absorption" or "emission"' if anchors else 'outliers="below" or "above"'
    marks = "give anchors or points there, or " * anchors
    advice = f"{marks}say {sides}; {scales}"
    return {
        "unsure": f"{where} the continuum may be {amount} off, as features and continuum are hard "
        f"to tell apart there; the data are typically {off}; {advice}",
        "guess": f"{where} the continuum is a guess, and may be {amount} off or more; the data are "
        f"typically {off}; {advice}",
        "unseen": f"{where} the data were all taken for features, so the continuum is a guess; "
        f"they are typically {off}; {advice}",
        "bare": f"no smooth continuum was found: {where} few pixels lie on the curve, and the data "
        f"are typically {off}; {marks}say {sides}",
        "rough": f"no smooth continuum was found: {where} even the close points stray by {amount}, "
        f"far more than neighbouring pixels differ; {marks}say {sides}",
        "band": f"lines seem to fill the narrow band {where}, so the straight baseline may lie in "
        "them; give a window that is clear of them, a wider band, or a scale for a curved baseline",
        "filled": f"a broad line or band seems to fill the order {where}, so its continuum is "
        f"taken from the neighbouring orders, up to {amount} from its own curve; if that is wrong, "
        "give anchors there, or orders=False",
    }[warning.cause]
