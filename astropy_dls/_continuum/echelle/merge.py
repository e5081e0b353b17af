"""Parts of one spectrum, normalised and joined."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from ..._core.problems.design import Array
from ..._spline.noise import local_noise
from ..checks import near_zero
from ..job import Job
from ..regions import on_axis
from ..rows import Fits
from .overlaps import Order, merge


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
