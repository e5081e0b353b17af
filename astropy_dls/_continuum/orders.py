"""The continua of echelle orders, refitted together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from astropy import units as u
from scipy.interpolate import CubicSpline

from .._fit.free_spline import stored_noise
from .._method.problems.design import Array
from .._method.problems.noise import CORE
from .._orders.blaze import share_blaze
from .._orders.families import FEWEST, Family, families
from .._orders.overlaps import disagreement
from .._spline.bspline import UNSURE, piece
from .._spline.doubt import Doubt
from .._spline.fit import Smooth
from .checks import near_zero
from .curves import FreeCurve
from .job import Job
from .merge import normalised
from .regions import on_axis
from .rows import Fits

_PLACES = np.linspace(0, 1, 129)  # along an order, from its shortest wavelength
_REACH = 0.1  # of an order: a correction from an overlap dies away over this much beyond it
_STRAIGHT = 0.8  # of an order: the scale of a curve with little more than a level and a slope
_CORRELATED = 0.15  # of an order: the length over which the errors of its curve go together
_WORTH = 0.02  # of the flux: the verdict names a change by the neighbours that is larger


def recognise(jobs: Sequence[Job], orders: bool | None) -> list[Family]:
    if orders is False:
        return []
    axes = [job.rows.axis for job in jobs]
    problem = ""
    if len(jobs) < 2 or any(
        len(job.rows) > 1 or len(job.rows.axis) < len(_PLACES) // 4 for job in jobs
    ):
        problem = "two or more spectra of many pixels, each on its own axis"
    elif not all(axis.unit.is_equivalent(u.m, u.spectral()) and axis.min() > 0 for axis in axes):
        problem = "axes in wavelength, frequency or energy"
    elif not (jobs[0].free and jobs[0].fitter._smoothing()):
        problem = "the default model and fitter"
    if problem and orders:
        raise ValueError(f"orders=True needs {problem}; leave it out")
    if problem:
        return []
    ends = [on_axis(u.Quantity([axis.min(), axis.max()]), u.m, "orders") for axis in axes]
    return families(np.sort(ends), bool(orders))


@dataclass
class _Curve:
    """The logarithm of an order's continuum, at places along it."""

    job: Job
    fits: Fits
    x: Array
    logs: Array
    errors: Array
    scale: float
    free: bool  # the user has not shaped it
    own: float = 1.0
    filled: bool = False

    def at(self, x: Array) -> Array:
        rank = np.argsort(self.x)
        return np.exp(CubicSpline(self.x[rank], self.logs[rank])(x))


def fit_together(jobs: list[Job], fits: list[Fits], found: list[Family]) -> None:
    """Improve the fits, in place. Those that are dead or not positive stay as they are."""
    curves = {i: c for i, pair in enumerate(zip(jobs, fits, strict=True)) if (c := _curve(*pair))}
    for family in found:
        alive = np.isin(family.members, list(curves))
        if alive.sum() >= FEWEST:
            _share([curves[i] for i in family.members[alive]], family.numbers[alive])
    _reconcile(list(curves.values()), jobs[0].rows.axis.unit)
    for curve in curves.values():
        if curve.free:
            _record(curve)


def _curve(job: Job, fits: Fits) -> _Curve | None:
    own, axis, controls = fits.curves[0], job.rows.axis, job.controls
    if not isinstance(own, FreeCurve):
        return None
    x = np.sort(axis.value.astype(float))
    x = np.interp(_PLACES * (len(x) - 1), np.arange(len(x)), x)[
        :: 1 if axis.unit.is_equivalent(u.m) else -1
    ]
    flux, error = own.spline.with_error(x)
    seen, near = axis.value[~fits.infos[0].mask | fits.infos[0].outliers], np.ptp(x) / len(x)
    known = (x > seen.min() - near) & (x < seen.max() + near) & ~near_zero(flux, error)
    if not (flux.min() > 0 and known.mean() > 0.25 and np.diff(x).all()):
        return None
    marked = controls.anchors is not None or controls.points is not None
    free = not marked and (controls.breaks is None or not controls.breaks.size)
    return _Curve(
        job,
        fits,
        x,
        np.log(flux),
        np.where(known, np.maximum(error / flux, 1e-9), 1),
        own.scale,
        free,
    )


def _share(curves: list[_Curve], numbers: Array) -> None:
    units = [curve.job.rows.unit for curve in curves]
    gains = np.log([[unit.to(units[0]) if unit.is_equivalent(units[0]) else 1] for unit in units])
    logs, errors = np.array([c.logs for c in curves]) + gains, np.array([c.errors for c in curves])
    shared = share_blaze(numbers, logs, errors, curves[0].job.controls.side)
    for curve, *row in zip(curves, shared.curves - gains, *shared[1:], strict=True):
        # A straight curve has followed no line, and has no blaze to learn from its neighbours.
        if curve.free and curve.scale < _STRAIGHT * np.ptp(curve.x):
            curve.logs, curve.errors, curve.own, curve.filled = row


def _reconcile(curves: list[_Curve], unit: u.UnitBase) -> None:
    """Share out the disagreement in each overlap between its two orders, by their errors."""
    placed = [(on_axis(c.x * c.job.rows.axis.unit, unit, "an axis"), c) for c in curves]
    for pair in pairwise(sorted(placed, key=lambda entry: entry[0].mean())):
        orders = (normalised(c.job, c.at(c.job.rows.axis.value), unit) for _, c in pair)
        places, ratios, variances = disagreement(*orders)
        if not places.size:
            continue
        slack = [
            c.free * np.interp(places, np.sort(x), c.errors[np.argsort(x)] ** 2) for x, c in pair
        ]
        real = np.maximum(sum(slack), ratios**2 - 16 * variances)
        ratios = ratios * real / (real + variances)  # what is more than noise
        for (x, curve), sign, mine in zip(pair, (1, -1), slack, strict=True):
            beyond = np.maximum(places[0] - x, x - places[-1]).clip(0) / np.ptp(x)
            change = np.interp(x, places, sign * ratios * mine / (sum(slack) + 1e-30))
            curve.logs = curve.logs + change * np.exp(-((beyond / _REACH) ** 2))


def _correlation(places: Array) -> Array:
    return np.exp(-0.5 * ((places - places[:, None]) / (_CORRELATED * len(_PLACES))) ** 2)


def _record(curve: _Curve) -> None:
    job, fits, rank = curve.job, curve.fits, np.argsort(curve.x)
    before, data, x = fits.curves[0], job.data(0, False)[0], curve.x[rank]
    assert isinstance(before, FreeCurve)
    error = np.minimum(curve.errors, UNSURE)[rank]
    spline = piece(x, curve.at, error * curve.at(x), _correlation, before.spline.degree)

    used, old = ~fits.infos[0].mask[data.index], fits.continuum[0, data.index]
    sigma = stored_noise(data, fits.infos[0])
    doubts = [d for d in before.doubts if curve.own > 0.5]
    new = spline(data.axes.inputs[0])
    change = np.abs(old / new - 1)
    if (change.max() if curve.filled else np.median(change) / 2) > _WORTH:
        used &= np.abs(new - old) < CORE * sigma
        doubts.insert(0, Doubt("filled", x[0], x[-1], float(change.max())))
    assert before.weights is not None
    freedom, weights = 2 * np.ptp(x) / curve.scale, before.weights[data.index]
    smooth = Smooth(spline, used, sigma, freedom, np.empty(0), doubts, weights)
    replace(job, alone=True).record(fits, 0, data, smooth)
