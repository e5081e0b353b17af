"""Random spectra with a known continuum: what the network takes spectra to be like.

To mend a failure, add its phenomenon to `continua`, `lines` or `detector`, and to one of `objects`.
"""

from typing import NamedTuple

import numpy as np

from astropy_dls._spline.grid import CELLS, Controls

from . import continua, detector, lines
from .drills import DRILLS
from .objects import (
    cool_star,
    cut_out,
    dust,
    galaxy,
    hot_star,
    light_curve,
    nebula,
    plain,
    quasar,
    radio,
)
from .scene import Scene


class Simulated(NamedTuple):
    x: np.ndarray
    flux: np.ndarray
    sigma: np.ndarray | None
    controls: Controls
    continuum: np.ndarray
    breaks: np.ndarray  # the true ones; the controls have those that the user gave
    side: int  # likewise, that of the lines


_OBJECTS = {
    hot_star: 17, cool_star: 22, galaxy: 11, quasar: 13, nebula: 7, dust: 4, cut_out: 5, plain: 14,
    radio: 8, light_curve: 5,
}  # fmt: skip
_FLAWS = {
    detector.spikes: 0.27, detector.dropouts: 0.08, detector.bad_end: 0.07, detector.masks: 0.12,
    detector.fixed_pattern: 0.12,
}  # fmt: skip


def _size(rng, kind):
    """The number of pixels."""
    short = {cool_star: 0.05, cut_out: 0.6, dust: 0.5, radio: 0.35}.get(kind, 0.17)
    long = {cool_star: 0.4, hot_star: 0.12, quasar: 0.15, nebula: 0.15}.get(kind, 0.03)
    ranges = [(12, 120), (120, 1000), (1000, 8000), (8000, 30_000), (30_000, 100_000)]
    odds = [short * 0.15, short * 0.85, 1 - short - long, long * 0.8, long * 0.2]
    size = np.exp(rng.uniform(*np.log(ranges[rng.choice(5, p=odds)])))
    return int(max(size, 12 if kind in (plain, cut_out, radio, light_curve) else 100))


def _side(s):
    """On which nearly all the lines lie, or 0."""
    emits, absorbs = np.abs(s.glow).mean(), np.mean(1 - np.exp(-s.depth))
    side = -1 if emits <= 0.02 * absorbs else 1 if absorbs <= 0.1 * emits else 0
    return s.sign() if emits == absorbs == 0 else side


def _controls(s, features, side):
    """What a user who is right might say."""
    anchors = points = None
    if s.chance(0.07 if s.clear is None else 0.6):
        clear, anchors = np.abs(features) < 0.5, np.zeros(s.size, dtype=bool)
        for place in s.rng.random(s.count(1, 8)) if s.clear is None else s.clear:
            anchors |= np.abs(s.t - place) < s.log(0.002, 0.02)
        anchors &= clear | (features == features[np.abs(features).argmin()])
    elif s.chance(0.05):
        at = np.unique(s.rng.integers(0, s.size, s.count(1, 8)))
        points = np.array([s.t[at], s.continuum[at]])
    scale = None if s.scale is None else np.full(s.size, s.scale)
    breaks = np.sort(s.breaks) if s.chance(0.25) else None
    return Controls(side * s.told, scale, breaks, anchors, False, points)


def _surprise(s):
    """A bump of the continuum that looks like a line, which only the user's marks can tell."""
    place, half = s.uniform(0.05, 0.95), s.log(0.01, 0.08)
    s.continuum *= np.exp(s.sign() * s.log(0.02, 0.6) * s.shape({"gauss": 1})((s.t - place) / half))
    s.clear = (
        place
        + half * s.uniform(-0.5, 0.5)
        + np.append(0, s.uniform(-3, 3, s.rng.integers(3))) * half
    )


def _draw(rng, odds):
    shares = np.array(list(odds.values()))
    return list(odds)[rng.choice(len(odds), p=shares / shares.sum())]


def simulate(rng, share=0.0):
    """One spectrum. A share of them are drills, and the rest are objects."""
    if rng.random() < share:
        kind = _draw(rng, {kind: row[0] for kind, row in DRILLS.items()})
        s = Scene(rng, int(np.exp(rng.uniform(*np.log(DRILLS[kind][1:])))))
        kind(s)
        return _observed(s, kind, False)
    kind = _draw(rng, _OBJECTS)
    s = Scene(rng, _size(rng, kind))
    s.snr = (
        s.log(3, 25) if s.chance(0.14) else s.log(20, 500) if s.chance(0.93) else s.log(500, 1e4)
    )
    if s.chance(0.13):
        s.scale = s.log(max(12 / CELLS, 4 / s.size), 1.2 if s.size < 30 or s.chance(0.4) else 0.2)
    elif kind in (radio, cut_out) and s.chance(0.07):
        s.scale = 1.0  # as for a narrow band
    kind(s)
    if s.scale and s.chance(0.35):
        continua.ripples(s, s.log(0.005, 0.35), s.uniform(0.25, 0.55) / s.scale)
    if s.scale and s.chance(0.45):
        lines.within_the_scale(s)
    surprise = s.scale is None and s.chance(0.025)
    if surprise:
        _surprise(s)
    return _observed(s, kind, surprise)


def _observed(s, kind, surprise):
    s.continuum /= s.continuum.max()
    lines.without_far_wings(s)
    additive = kind in (nebula, dust, radio, plain) and s.continuum.min() > 1e-3 and s.chance(0.5)
    flux = np.exp(-s.depth) * (
        s.continuum + s.glow * (s.continuum.mean() if additive else s.continuum)
    )
    sigma = detector.noise_level(s, flux)
    features = (flux - s.continuum) / sigma
    if s.counted or (kind in (plain, nebula, galaxy, quasar) and s.chance(0.1)):
        detector.counts(s, flux, sigma)
    else:
        detector.noise(
            s, flux, sigma, s.smoothed or s.chance(0.15 if kind in (radio, plain) else 0.01)
        )
        for flaw, chance in (_FLAWS if s.flaws is None else dict.fromkeys(s.flaws, 1)).items():
            if s.chance(chance):
                flaw(s, flux, sigma)
        if kind is plain and s.chance(0.2):
            detector.swamping(s, flux, sigma)
    given = s.disowned or s.chance(0.3)
    if s.disowned or (given and s.chance(0.2)):
        detector.bad_stretch(s, flux, sigma)
    if s.baseline or s.chance(
        0.8 if kind is radio else 0.12 if kind in (nebula, cut_out, plain) else 0.02
    ):
        # The sky, or a reference, has been subtracted.
        zero = (
            np.quantile(s.continuum, s.rng.random())
            + s.chance(0.5) * s.rng.normal() * s.log(1, 50) / s.snr
        )
        zero = s.continuum if s.chance(0.15) and not s.breaks else zero
        flux, s.continuum = flux - zero, s.continuum - zero

    controls = _controls(s, features, side := _side(s))
    if surprise and controls.anchors is None:
        at = np.unique((s.clear.clip(0, 1) * (s.size - 1)).astype(int))
        controls = controls._replace(points=np.array([s.t[at], s.continuum[at]]))
    keep = s.usable if s.usable.sum() >= 12 else np.ones(s.size, dtype=bool)
    scale, anchors = (a if a is None else a[keep] for a in (controls.scale, controls.anchors))
    controls = controls._replace(scale=scale, anchors=anchors)
    sigma = sigma[keep] if given else None
    truth = s.continuum[keep], np.sort(s.breaks), side
    return Simulated(s.t[keep], flux[keep], sigma, controls, *truth)
