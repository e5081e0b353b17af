"""Normalised orders: their disagreement where they overlap, and their mean."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from ..._core.problems import QUARTILE, Array
from ..._spline.noise import local_noise
from ..checks import near_zero
from ..job import Job
from ..regions import on_axis
from ..rows import Fits

_PART = 1 / 40  # of an order: the length of the parts of an overlap, in which two are compared
_TAPER = 0.03  # of an order: its weight rises over this much at each end, so that no seam shows


class Order(NamedTuple):
    """Normalised, on an ascending axis. A pixel that is not usable has an infinite variance."""

    x: Array
    flux: Array
    variance: Array

    def at(self, x: Array) -> "Order":
        """On other pixels. That smooths the noise but adds nothing, so the variance stays."""
        usable = np.isfinite(self.variance)
        flux, variance, share = (
            np.interp(x, self.x, np.where(usable, values, 0), left=0, right=0)
            for values in (self.flux, self.variance, 1.0)
        )
        return Order(x, flux, np.where(share > 1 - 1e-9, variance, np.inf))


def disagreement(first: Order, second: Order) -> tuple[Array, Array, Array]:
    """The ranges of parts of the overlap, the log of the first over the second, and its variance.

    Both see the same lines, so this is the fault of their continua alone.
    """
    second = second.at(first.x)
    rows = np.flatnonzero(np.isfinite(first.variance + second.variance))
    found = []
    count = int(len(rows) / max(_PART * len(first.x), 10))
    for part in np.array_split(rows, count) if count else []:
        a, b = first.flux[part], second.flux[part]
        weights = 1 / (first.variance[part] + second.variance[part])
        pulls = np.abs(a - b - np.median(a - b)) * np.sqrt(weights)
        weights *= pulls <= 4 * np.median(pulls) / QUARTILE
        weights /= weights.sum()
        levels = weights @ a, weights @ b
        if min(levels) > 0:
            variance = np.sum((weights * (a / levels[0] - b / levels[1])) ** 2) + 1e-12
            found.append((*first.x[part[[0, -1]]], np.log(levels[0] / levels[1]), variance))
    table = np.reshape(found, (-1, 4))
    return table[:, :2], table[:, 2], table[:, 3]


def merge(orders: Sequence[Order]) -> Order:
    """The mean by inverse variance.

    The pixels are the orders' own, changing over in the middle of each overlap.
    """
    parts, start = [], -np.inf
    ranked = sorted(orders, key=lambda order: order.x[0])
    for i, order in enumerate(ranked):
        later = [other.x[0] for other in ranked[i + 1 :] if other.x[-1] > order.x[-1]]
        stop = min((max(later[0], start) + order.x[-1]) / 2, order.x[-1]) if later else order.x[-1]
        parts.append(order.x[(order.x > start) & (order.x <= stop)])
        start = max(start, stop)
    x = np.unique(np.concatenate(parts))

    total, flux, variance = np.zeros((3, len(x)))
    for order in orders:
        inside = slice(x.searchsorted(order.x[0]), x.searchsorted(order.x[-1], "right"))
        there = order.at(x[inside])
        inward = np.minimum(there.x - order.x[0], order.x[-1] - there.x) / np.ptp(order.x)
        taper = np.clip(inward / _TAPER, 1e-3, 1)
        weights = taper / there.variance
        total[inside] += weights
        flux[inside] += weights * there.flux
        variance[inside] += weights * taper
    with np.errstate(all="ignore"):
        return Order(x, flux / total, np.where(total > 0, variance / total**2, np.inf))


def normalised(job: Job, continuum: Array, unit: u.UnitBase) -> Order:
    """On an axis in some unit. Without an uncertainty, the noise is that between neighbours."""
    plain = replace(job.rows, response=None, templates=())
    data = replace(job, rows=plain, allowed=np.ones_like(job.allowed)).data(0, False)[0]
    x, flux = on_axis(job.rows.axis, unit, "an axis").astype(float), job.rows.flux[0].astype(float)
    sigma = np.full(len(x), np.inf)
    if data.weights is not None:
        sigma[data.index] = 1 / data.weights
    elif len(data.values) > 3:
        floor = 1e-7 * np.abs(continuum[data.index])
        sigma[data.index] = np.fmax(local_noise(data.values), floor)
    rank = np.argsort(x)
    with np.errstate(all="ignore"):
        variance = np.where(continuum > 0, (sigma / continuum) ** 2, np.inf)
        return Order(x[rank], (flux / continuum)[rank], variance[rank])


def merged(jobs: Sequence[Job], fits: Sequence[Fits], like: Spectrum) -> tuple[Spectrum, Array]:
    """The spectrum, and the part of its error that is noise.

    ``like`` gives the meta, and the redshift and the rest value of the axis.
    """
    if any(len(job.rows) > 1 for job in jobs):
        raise ValueError(
            "only parts of one spectrum, each on its own axis, can be merged; some of these share "
            "an axis, so fit the parts of each object apart"
        )
    unit, orders, errors = like.spectral_axis.unit, [], []
    for job, fit in zip(jobs, fits, strict=True):
        continuum = np.where(near_zero(fit.continuum, fit.error), np.nan, fit.continuum)[0]
        orders.append(normalised(job, continuum, unit))
        rank = np.argsort(on_axis(job.rows.axis, unit, "an axis"))
        errors.append(orders[-1]._replace(flux=(fit.error[0] / continuum)[rank]))
    # The errors of the continua are not independent, so they are averaged and do not shrink.
    whole, error = merge(orders), merge(errors).flux
    noise = np.sqrt(whole.variance)
    spectrum = Spectrum(
        whole.flux * u.one,
        like.spectral_axis.replicate(value=whole.x * unit),
        uncertainty=StdDevUncertainty(np.hypot(noise, error * whole.flux)),
        mask=~np.isfinite(whole.variance),
        meta=deepcopy(like.meta),
    )
    return spectrum, noise
