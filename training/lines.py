"""The features that lie on a continuum."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import expit


def _unveiled(s, depth):
    """Less the veil over every pixel: nothing shows it, so observers take it for continuum."""
    count = int(np.clip(min(0.015 / s.resolution, s.size / 30), 4, 20))
    rows = depth[: s.size // count * count].reshape(count, -1)
    veil = np.quantile(rows[:, :: s.size // 6000 + 1], 0.05, axis=1)
    return depth - make_interp_spline((np.arange(count) + 0.5) / count, veil, 1)(s.t).clip(0)


def without_far_wings(s):
    """Nor does an observer draw a continuum far above all the pixels, where wings overlap."""
    ends = [part.min() for part in np.array_split(s.depth, 3)[::2]]
    s.depth -= np.minimum(np.linspace(*ends, s.size) - 0.004, s.depth).clip(0)


def metal_lines(s, density, deepest=None):
    """Absorption lines, so many to a resolution element: many faint, and a few saturated."""
    count = int(min(density / s.resolution, 20_000)) + 1
    if deepest or s.chance(0.65):
        depths = s.log(0.003, 0.08) * (s.rng.pareto(s.uniform(0.5, 1.1), count) + 0.1)
        deepest = deepest or s.log(0.15, 4)
        depths = deepest * np.tanh(depths / deepest)
    else:
        depths = s.log(s.log(0.005, 0.05), s.log(0.2, 2.5), count // 2 + 1)
    damped = s.chance(0.6) * s.uniform(0, 0.3)
    s.depth += _unveiled(s, s.comb(s.places(len(depths)), depths, s.resolution, damped))


def blends(s):
    """So many lines at so low a resolution that they leave only peaks near the continuum.

    Those of one species lie together, so they make troughs that are much wider than a line.
    """
    count = int(min(s.log(0.7, 4) / s.resolution, 20_000)) + 1
    depths = s.log(0.001, 0.012) * np.minimum(s.rng.pareto(s.uniform(0.9, 1.6), count), 40)
    places, troughs = s.places(count), s.uniform(0, 0.9) * s.wander(s.log(0.002, 0.015), 0.8)
    depths *= np.exp(np.interp(places, s.grid, troughs))
    s.depth += _unveiled(s, s.comb(places, depths, s.resolution))


def molecules(s):
    """The resolved lines of an M dwarf, so dense and deep that they pass for noise."""
    count = int(min(s.log(0.3, 1.5) / s.resolution, 30_000)) + 1
    depths = s.log(0.04, 0.35) * s.rng.exponential(size=count)
    s.depth += _unveiled(s, s.comb(s.rng.random(count), depths, s.resolution))


def damped_lines(s):
    """A few strong lines with wide wings, such as Ca H and K, Mg b and Na D."""
    count, shape = s.count(1, 8), s.shape({"voigt": 3, "stark": 2, "cusp": 1})
    halves = s.log(0.0004, 0.012) * s.log(0.4, 1.3, count)
    s.add(s.uniform(-0.02, 1.02, count), -s.log(0.1, 2, count), halves, shape)


def hydrogen_lines(s):
    """One to four Balmer lines, with Stark wings, and weaker lines of helium."""
    count, half = s.count(1, 4), s.log(0.002, 0.035)
    places = (np.arange(count) + s.uniform(0.05, 0.95, count)) / count
    shape = s.shape({"voigt": 2, "stark": 3, "cusp": 3})
    depths = s.log(0.15, 1.3) * s.uniform(0.75, 1.1, count)
    s.add(places, -depths, half * s.uniform(0.8, 1.2, count) / count**0.3, shape)
    count, half = s.count(1, 10), max(half * s.log(0.15, 0.6), s.resolution)
    s.add(s.rng.random(count), -s.log(0.01, 0.25, count), half, s.shape())


def hydrogen_series(s):
    """Lines that crowd towards their limit, and the jump of the continuum there."""
    limit, reach, upper = s.uniform(-0.15, 0.35), s.log(0.08, 1.3), np.arange(3, s.count(7, 18))
    places = limit + reach * 5 / (upper**2 - 4)
    halves = reach * s.log(0.0015, 0.011) * np.minimum(1, 6 / upper) ** 0.7
    depths = s.uniform(0.3, 1.1) * np.minimum(1, 8 / upper) ** 1.5
    s.add(places, -depths, halves, s.shape({"voigt": 1, "stark": 2, "cusp": 2}))
    edge, height = places[-1], s.uniform(0.1, 1.1)
    if edge > 0.03 and s.chance(0.7):
        s.continuum *= np.where(s.t < edge, np.exp(-height), 1)
        s.depth += (
            height * (s.t >= edge) * np.exp(-np.abs(s.t - edge) / (reach * s.log(0.004, 0.025)))
        )
        s.breaks.append(edge)


def blanketing(s):
    """The 4000 Å break of an old population: lines take much of the flux from one end."""
    edge = expit((s.uniform(0.02, 0.25) - s.t) / s.log(0.008, 0.05))
    s.continuum *= np.exp(-s.uniform(0.1, 0.9) * edge)
    count = int(min(0.3 / s.resolution, 5000)) + 1
    depth = s.comb(s.rng.random(count), s.log(0.02, 0.5, count), s.resolution * s.log(1, 3))
    s.depth += edge * _unveiled(s, depth)


def bands(s):
    """Molecular and telluric bands, resolved into lines or not, often with a sharp head."""
    places, depths = [], []
    for _ in range(s.count(1, 6)):
        width, head = s.log(0.002, 0.04), s.rng.random()
        width = min(width, 0.6 * (s.scale or 1))
        if s.chance(0.3):
            z = s.sign() * (s.t - head) / width
            s.depth += s.log(0.03, 1) * expit(z * s.log(5, 60)) * np.exp(-np.abs(z) * 1.5)
            continue
        count = int(min(width / s.resolution * s.log(0.1, 2), 3000)) + 2
        spread = (
            s.sign() * s.rng.exponential(size=count) if s.chance(0.5) else s.rng.normal(size=count)
        )
        places.append(head + width * spread / 2)
        depths.append(s.log(0.02, 1) * s.rng.exponential(size=count))
    if places:
        s.depth += s.comb(np.concatenate(places), np.concatenate(depths), s.resolution)


def forest(s):
    """The Lyman-alpha forest, with saturated lines. It ends at the tallest emission, if any."""
    end = s.t[s.glow.argmax()] if s.glow.any() and s.chance(0.75) else s.uniform(0.1, 1.6)
    width = s.resolution * s.log(1, 4)
    count = int(min(end / width * s.log(0.03, 0.22), 8000)) + 1
    depths = np.minimum(s.log(0.02, 0.15) * s.rng.pareto(0.6, count), s.log(0.7, 30))
    s.depth += _unveiled(s, s.comb(end * s.rng.random(count), depths, width))


def emission_lines(s, density):
    """Narrow lines of a nebula, a lamp, a plasma or a powder, so many to a resolution element."""
    width = s.resolution * s.uniform(1, 1.8)
    count = int(min(density / width, 8000)) + 1
    if s.chance(0.5):
        heights = np.minimum(
            s.log(0.01, 0.5) * (s.rng.pareto(s.uniform(0.6, 1.2), count) + 0.2), 200
        )
    else:
        heights = s.log(s.log(0.01, 0.3), s.log(0.5, 10), count)
    s.glow += s.comb(s.places(count), heights, width, s.chance(0.5) * s.uniform(0, 0.4))


def broad_emission(s):
    """The lines of a quasar or a wind, which may blend, and may have P Cygni troughs."""
    half, top = s.log(0.002, 0.025), s.log(0.15, 5)
    count = s.rng.integers(1, int(min(25, 0.22 / half)) + 2)
    places, halves = s.uniform(-0.02, 1.02, count), half * s.log(0.6, 1.5, count)
    shape = s.shape({"gauss": 3, "two": 4, "voigt": 2, "cusp": 1, "box": 0.5})
    s.add(places, top * s.log(0.04, 1, count), halves, shape)
    if s.chance(0.15):
        s.add(
            places - 1.8 * halves, -s.uniform(0.01, 0.8, count), 0.7 * halves, s.shape({"gauss": 1})
        )


def humps(s):
    """Told that lines absorb, a quasar's broad emission is continuum."""
    shape, half = s.shape({"gauss": 1, "two": 2, "voigt": 2}), s.log(0.008, 0.05)
    half = max(half, s.scale or 0)
    total = 1 + s.log(0.004, 0.08) * s.wander(half * s.log(0.5, 2))
    for place in s.uniform(-0.03, 1.03, s.count(1, 8)):
        total += s.log(0.04, 1.5) * shape((s.grid - place) / (half * s.log(0.6, 1.6)))
    s.continuum *= s.fine(total)


def broad_bands(s, top):
    """Clusters of blended bands: glasses in Raman light, dust, and steam in a brown dwarf."""
    shape, span = s.shape({"gauss": 3, "voigt": 2}), s.log(0.04, 0.35)
    for centre in s.uniform(0.05, 0.95, s.count(1, 3 if span < 0.15 else 1)):
        count = s.count(2, 7)
        places = centre + span * s.uniform(-0.5, 0.5, count)
        s.add(places, top * s.log(0.1, 1, count), span * s.log(0.05, 0.25, count), shape)


def lone_line(s, height):
    """A cut-out about one line, up or down, which may fill half of it or lie at an end."""
    place = s.uniform(0.3, 0.7) if s.chance(0.75) else s.uniform(0, 1)
    kind = {"gauss": 5, "two": 2, "voigt": 2, "stark": 1, "cusp": 1, "box": 1.5}
    s.add(place, height, s.log(0.012, 0.13), s.shape(kind))


def plain_lines(s, sign):
    """Up to a hundred lines of one shape, from the noise upwards, on one side or on both."""
    half = s.log(0.0005, 0.02)
    count, shape = s.count(1, min(130, 0.2 / half)), s.shape({"gauss": 4, "voigt": 1, "box": 0.3})
    heights = s.log(s.log(1, 8), s.log(10, 150), count) / s.snr
    heights *= sign or s.rng.choice([-1, 1], count)
    s.add(s.uniform(-0.01, 1.01, count), heights, half * s.log(0.55, 1.6, count), shape)


def line_at_an_end(s, sign):
    """A broad line that the end of the range cuts through."""
    half = s.log(0.008, 0.05)
    height = sign * min(s.log(5, 150) / s.snr, 5)
    s.add(
        s.chance(0.5) + half * s.uniform(-0.7, 0.7), height, half, s.shape({"gauss": 3, "voigt": 1})
    )


def transits(s):
    """Dips that recur, or flares that decay."""
    if s.chance(0.75):
        period = s.log(0.04, 0.5)
        places = np.arange(s.uniform(0, period), 1, period)
        depth = min(s.log(2, 100) / s.snr, 0.5)
        s.add(places, -depth, period * s.log(0.005, 0.04), s.shape({"box": 1}))
    else:
        for start in s.rng.random(s.count(1, 10)):
            decay = np.exp(-np.abs(s.t - start) / s.log(0.0005, 0.006))
            s.glow += s.log(3, 200) / s.snr * (s.t > start) * decay


def within_the_scale(s):
    """Features up to as wide as the user's scale, alone or in a row with anchors between them."""
    height, half = s.log(3 / s.snr, max(1, 4 / s.snr)), s.scale * s.uniform(0.15, 0.5)
    shape = s.shape({"gauss": 4, "two": 1, "box": 1})
    if s.chance(0.35) and s.scale < 0.2:
        period = max(s.scale * s.uniform(0.6, 1.6), 4 * half)
        places = np.arange(s.uniform(-period, 0), 1 + period, period)
        s.clear = places + period / 2
    else:
        places = s.uniform(0.1, 0.9, s.count(1, max(1, 0.15 / s.scale)))
    s.add(places, s.sign() * height, half, shape)
