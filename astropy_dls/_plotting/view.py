"""A spectrum with its continuum as a picture needs it, and the ranges that show it best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy import units as u

from .._core.problems import Array

_NOISY = 2.5  # times the usual noise: such a stretch has no say in the range of a panel
_SLIGHT = 0.01  # of the flux: noise below this is never too much
DECADES = 30  # a continuum that spans this factor gets a logarithmic axis


@dataclass(frozen=True)
class View:
    """The arrays are in the order of a rising axis. With no fit, the continuum is NaN."""

    name: str
    x: Array
    x_unit: u.UnitBase
    flux: Array
    unit: u.UnitBase
    continuum: Array
    error: Array
    positive: Array  # where the continuum can be divided by
    used: Array
    rejected: Array
    scale: float | None  # of a default continuum
    breaks: Array
    uncertain: list[tuple[float, float]]
    messages: list[str]
    weights: Array | None = None  # of a default continuum's cells, from 0 to 1
    measured: Sequence[tuple[float, float]] = ()

    @cached_property
    def fitted(self) -> bool:
        return bool(np.isfinite(self.continuum).any())

    @cached_property
    def valid(self) -> Array:
        """The pixels that were put to the fit; if there was none, all that can be drawn."""
        return self.used | self.rejected if self.fitted else np.isfinite(self.flux)

    @cached_property
    def noise(self) -> Array:
        """How far a pixel is from the mean of its neighbours, stretch by stretch."""
        x, steps = self.x[self.valid][1:-1], np.abs(np.diff(self.flux[self.valid], 2)) / 2
        if not steps.size:
            return np.zeros(len(self.x))
        count = int(np.clip(len(steps) // 20, 1, 60))
        middles, sizes = ([np.median(p) for p in np.array_split(a, count)] for a in (x, steps))
        return np.interp(self.x, middles, sizes)

    def relative(self, values: Array, subtract: bool) -> Array:
        """Values over the continuum, or less the continuum."""
        if subtract:
            return values - self.continuum
        return values / np.where(self.positive, self.continuum, np.nan)

    def measures(self) -> tuple[float, float, float]:
        """The level of the continuum, its error, and the share of the pixels in doubt."""
        if not self.fitted:
            return np.nan, np.nan, np.nan
        warned = np.full(len(self.x), bool(self.messages) and not self.uncertain)
        for low, high in self.uncertain:
            warned |= (self.x >= low) & (self.x <= high)
        return np.median(self.continuum[self.valid]), self.error[self.valid].mean(), warned.mean()


def is_baseline(views: Sequence[View]) -> bool:
    """Whether so much of the continuum is at zero that the difference says more than the ratio."""
    positive = np.concatenate([view.positive[view.used | view.rejected] for view in views])
    return bool(positive.sum() < 2 / 3 * len(positive))


def flux_range(views: Sequence[View]) -> tuple[float, float, bool]:
    """The limits of a panel of fluxes, and whether it is logarithmic."""
    views = [view for view in views if view.fitted] or views
    flux, curve, noise, used, positive = (
        np.concatenate([getattr(view, name)[view.valid] for view in views])
        for name in ("flux", "continuum", "noise", "used", "positive")
    )
    if not views[0].fitted:
        return (*_limits(flux, flux, 0), False)
    # The bright part of a spectrum has the most noise, but not for its level.
    share = noise / np.where(positive, curve, np.nan)
    quiet = _quiet(noise, 2 * _SLIGHT * np.median(curve))
    quiet |= _quiet(share, _SLIGHT, 1) & (not is_baseline(views))
    faint, bright = np.quantile(curve[quiet], [0.02, 0.98])
    if positive.mean() > 0.9 and bright > DECADES * faint > 0:
        shown = np.r_[curve[quiet & positive], curve[np.abs(flux - curve) < curve / 2]]
        return shown.min() / 2, curve[quiet].max() * 3, True
    core = np.r_[curve[quiet], flux[quiet & used]]
    reach = max(np.ptp(np.quantile(core, [0.01, 0.99])), bright)
    low, high = _limits(core, np.r_[curve, flux[quiet]], reach)
    return max(low, min(core.min(), 0) - 0.03 * high), high, False


def relative_range(views: Sequence[View], subtract: bool, reach: float) -> tuple[float, float]:
    """The limits of a panel of ratios or differences. Lines widen it by up to ``reach``."""
    parts = [
        np.c_[v.relative(v.flux, subtract), v.relative(v.continuum + v.noise, subtract), v.used]
        for v in views
    ]
    rows = np.concatenate([part[view.valid] for part, view in zip(parts, views, strict=True)])
    level, (values, raised, used) = float(not subtract), rows[np.isfinite(rows[:, 0])].T
    quiet = _quiet(raised - level, _SLIGHT * level)
    off = np.abs(values[quiet & (used > 0)] - level)
    half = min(np.quantile(off, 0.99), 6 * np.median(off) or np.inf) if off.size else 0
    half = max(half, 0.025 * level)
    most = np.inf if subtract else max(half, 1.5)
    return _limits(level + np.array([-half, half]), values[quiet], min(2 * half * reach, most))


def spans_decades(views: Sequence[View], log_flux: bool) -> bool:
    """Whether the spectral axis is better logarithmic. An even grid may just start near zero."""
    x = np.concatenate([view.x for view in views])
    if not (views[0].x_unit.is_equivalent(u.m, u.spectral()) and x.max() > 10 * x.min() > 0):
        return False
    return log_flux or np.median(x) < x.max() / 3


def _quiet(noise: Array, slight: float, factor: float = _NOISY) -> Array:
    known = noise[noise > 0]
    return noise <= max(factor * np.median(known) if known.size else 0, slight)


def _limits(core: Array, rest: Array, reach: float) -> tuple[float, float]:
    """Around the core, and as much of the rest as is within reach of it. Spikes do not count."""
    if not core.size:
        return 0, 1
    low, high = np.quantile(core, [0.001, 0.999])
    if rest.size:
        least, most = np.quantile(rest, [0.001, 0.999])
        low, high = np.clip(least, low - reach, low), np.clip(most, high, high + reach)
    margin = 0.07 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return low - margin, high + margin
