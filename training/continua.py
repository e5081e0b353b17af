"""What the continuum is made of: the source, the instrument's response, and their flaws."""

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.interpolate import PchipInterpolator
from scipy.special import expit


def flat(s):
    """A spectrum that is already normalised, or a short stretch of one."""
    return 1 + s.chance(0.6) * s.log(0.001, 0.3) * s.sign() * (s.grid - 0.5)


def polynomial(s):
    """Of degree 1 to 5, in the flux itself."""
    terms = s.log(0.03, 0.25) * s.uniform(-1, 1, s.pick({1: 1, 2: 2, 3: 2, 4: 3, 5: 1}))
    terms[0] *= s.log(1, 4) if s.chance(0.4) else 1
    curve = chebval(2 * s.grid - 1, [0, *terms])
    return curve + max(1, -1.1 * curve.min())


def blaze(s):
    """One echelle order, which may fall almost to zero at its ends."""
    phase = s.uniform(0.25, 0.85) * (2 * s.grid - 1 - s.uniform(-0.25, 0.25))
    return (np.sinc(phase.clip(-1, 1)) ** 2 + s.log(1e-3, 0.1)) * np.exp(
        s.log(0.001, 0.03) * s.wander(s.log(0.05, 0.3))
    )


def source(s):
    """A power law or a black body, on a linear or logarithmic axis."""
    ratio = s.log(1.05, 6)
    x = ratio**s.grid if s.chance(0.4) else 1 + (ratio - 1) * s.grid
    if s.chance(0.7):
        return x ** s.uniform(-3.5, 2)
    return x**-5 / np.expm1(s.log(1.5, 14) / x)


def throughput(s):
    """A source through a spectrograph: a broad hump, or a curve through a few measured points."""
    if s.chance(0.5):
        away = np.abs(s.grid - s.uniform(0.15, 0.85)) / s.uniform(0.27, 0.9)
        response = np.exp(-0.5 * away ** (2 if s.chance(0.5) else s.uniform(1.8, 3.5)))
    else:
        places = np.linspace(s.uniform(-0.3, 0), s.uniform(1, 1.3), s.rng.integers(4, 10))
        logs = s.log(0.02, 0.2) * s.rng.normal(size=len(places)).cumsum()
        logs -= s.log(0.1, 4) * (places - s.uniform(0.1, 0.9)) ** 2
        response = PchipInterpolator(places, np.exp(logs))(s.grid)
    return response * source(s) ** s.uniform(0, 1)


def background(s):
    """Scatter that falls steeply from one end, and halos: Raman, powder and dust spectra."""
    curve = 1 + s.log(0.3, 15) * np.exp(-s.grid / s.log(0.03, 0.4))
    for _ in range(s.rng.integers(3)):
        curve += s.log(0.1, 1.5) * np.exp(
            -0.5 * ((s.grid - s.rng.random()) / s.log(0.06, 0.3)) ** 2
        )
    return curve


def decades(s):
    """A spectral energy distribution that spans up to fifteen decades."""
    x = s.log(8, 1e4) ** s.grid
    return x ** -s.uniform(0, 5) / np.expm1(s.log(0.3, 12) / x)


def wiggles(s):
    """Coatings, gratings and flux calibration leave bumps of a few per cent."""
    shortest = 2 * (s.scale or 0)
    logs = s.chance(0.35) * s.log(0.003, 0.15) * s.wander(s.log(0.07, 0.3), shortest=shortest)
    if s.chance(0.35):
        bumps = s.wander(s.log(0.005, 0.06), s.uniform(2, 6), shortest)
        logs += s.log(0.001, 0.03) * bumps * np.exp(s.uniform(0, 0.8) * s.wander(0.2)) / 1.3
    s.continuum *= s.fine(np.exp(logs))


def roll_off(s):
    """The response dies at an end: a filter, a dichroic or the detector's edge."""
    for inwards in [s.t, 1 - s.t][: s.rng.integers(1, 3)]:
        z = inwards / max(s.log(0.008, 0.13), (s.scale or 0) / 2)
        if s.chance(0.5):
            s.continuum *= np.exp(
                -s.log(0.05, 2.5) * np.exp(-(np.minimum(z, 30) ** s.uniform(1, 2)))
            )
        elif s.chance(0.5):
            s.continuum *= expit(2 * z - s.uniform(-1, 3))
        else:
            s.continuum *= np.tanh(z + s.log(0.05, 1))


def ripples(s, height=None, count=None):
    """Fringes, standing waves, what is left of the blaze in merged orders, or a spotted star."""
    count = min(count or (s.log(5, 90) if s.chance(0.5) else s.log(12, 50)), s.size / 12)
    if s.scale and 0.5 < count * s.scale < 1:  # neither followed nor bridged
        count = 0.5 / s.scale
    phase = 2 * np.pi * count * s.t * (1 - s.chance(0.6) * s.uniform(0, 0.25) * s.t)
    phase += s.uniform(0, 7)
    wave = np.sin(phase)
    if not s.scale and s.chance(0.4):
        wave += s.uniform(0, 0.4) * np.sin(2 * phase + s.uniform(0, 7))
    wave *= s.fine(np.exp(s.chance(0.5) * s.uniform(0, 0.5) * s.wander(0.15)))
    wave = ((height or s.log(0.003, 0.05)) * wave).clip(-0.8)
    if s.scale and count * s.scale >= 1:
        s.glow += wave
    else:
        s.continuum *= 1 + wave


def joins(s, size):
    """Detectors, arms or observing runs: a gap, a step in level of about some size, or both."""
    places = s.uniform(0.05, 0.95, s.count(1, 3))
    for place in np.sort(places)[np.diff(np.sort(places), prepend=-1) > 0.08]:
        gap = s.chance(0.6)
        if gap:
            s.usable &= np.abs(s.t - place) > (
                s.log(0.002, 0.03) if s.chance(0.85) else s.log(0.03, 0.25)
            )
        if not gap or s.chance(0.55):
            step = s.sign() * min(size * s.log(0.3, 3), 0.8)
            tilt = s.chance(0.3) * s.rng.normal() * (s.t - place)
            s.continuum *= np.where(s.t > place, np.exp(step * (1 + tilt)), 1)
            s.breaks.append(place)
