"""The kinds of object that are simulated, each from some phenomena."""

import numpy as np

from . import continua, lines


def instrument(s, ripples=0.0, **odds):
    shapes = {"flat": 1, "polynomial": 1, "blaze": 1, "source": 2, "throughput": 4.5} | odds
    kind = s.pick(shapes)
    curve = getattr(continua, kind)(s)
    s.continuum *= s.fine(curve if kind == "decades" else curve + 0.002 * curve.max())
    if kind in ("source", "throughput", "background") or s.chance(0.2):
        continua.wiggles(s)
    if kind != "polynomial" and s.chance(0.25 if kind == "throughput" else 0.15):
        continua.roll_off(s)
    if s.chance(ripples / 5 if kind == "blaze" else ripples):
        continua.ripples(s)
    if s.chance(0.16):
        continua.joins(s, s.log(0.02, 0.2))


def _sometimes(s, **chances):
    for name, chance in chances.items():
        if s.chance(chance):
            getattr(lines, name)(s)


def hot_star(s):
    instrument(s, 0.04)
    s.resolution *= s.log(1, 10) if s.chance(0.45) else 1
    (lines.hydrogen_series if s.chance(0.3) else lines.hydrogen_lines)(s)
    if s.chance(0.8):
        lines.metal_lines(s, s.log(0.003, 0.25))
    if s.chance(0.12):
        lines.emission_lines(s, s.log(0.0005, 0.01))
    _sometimes(s, bands=0.25)


def cool_star(s):
    instrument(s, 0.25, blaze=2)
    s.resolution *= s.log(1, 8) if s.chance(0.2) else 1
    lines.metal_lines(s, s.log(0.004, 0.1) if s.chance(0.35) else s.log(0.08, 0.9))
    _sometimes(s, damped_lines=0.6, bands=0.35, hydrogen_lines=0.2, molecules=0.1)


def galaxy(s):
    """Or any cool star at low resolution."""
    instrument(s, blaze=0.1, flat=0.5)
    s.resolution = max(s.resolution, s.log(2e-4, 3e-3))
    if s.chance(0.7):
        lines.blends(s)
    else:
        lines.metal_lines(s, s.log(0.01, 0.2))
    if s.chance(0.55):
        lines.emission_lines(s, s.log(0.002, 0.03))
    elif s.chance(0.25):
        lines.broad_bands(s, -s.log(0.1, 1.2))
    s.snr = s.log(3, 200)
    _sometimes(s, blanketing=0.5, damped_lines=0.4, bands=0.4)


def quasar(s):
    """Or a star with a wind, or a supernova."""
    instrument(s, blaze=0.1, source=5)
    s.snr = s.log(4, 250)
    if s.chance(0.4):
        lines.humps(s)
        s.told = True
    else:
        lines.broad_emission(s)
        if s.chance(0.4):
            lines.emission_lines(s, s.log(0.001, 0.02))
    if s.chance(0.6):
        lines.metal_lines(s, s.log(0.002, 0.03))
    _sometimes(s, forest=0.33 if s.glow.any() else 0.6, bands=0.15)


def nebula(s):
    """Or a line survey, a plasma or a powder."""
    instrument(s, 0.17, background=3)
    s.resolution *= s.log(1, 4) if s.chance(0.3) else 1
    lines.emission_lines(s, s.log(0.002, 0.25))
    if s.chance(0.3):
        lines.metal_lines(s, s.log(0.002, 0.02))


def dust(s):
    """Or a glass in Raman light."""
    instrument(s, blaze=0, background=4, decades=1, polynomial=3, throughput=2)
    lines.broad_bands(s, s.log(0.1, 8))
    if s.chance(0.5):
        lines.emission_lines(s, s.log(0.002, 0.03))


def cut_out(s):
    instrument(s, flat=5, polynomial=3, blaze=0.5, throughput=1)
    lines.lone_line(s, s.log(0.1, 8) if s.chance(0.55) else -s.log(0.08, 1.5))
    if s.chance(0.4):
        lines.metal_lines(s, s.log(0.003, 0.1))
    if s.chance(0.2):
        lines.emission_lines(s, s.log(0.002, 0.02))


def plain(s):
    """Simple lines, or none, on any continuum."""
    instrument(s, 0.06, polynomial=14, decades=1, background=0.5)
    sign = s.pick({1: 2, -1: 1, 0: 1})
    s.snr = s.log(15, 200) if s.chance(0.5) else s.snr
    if s.chance(0.75):
        lines.plain_lines(s, sign)
    if s.chance(0.18):
        lines.line_at_an_end(s, sign or 1)


def waves(s, tallest):
    """A baseline or a star that varies by some multiple of the noise."""
    height = min(s.log(1, tallest) / s.snr, 0.5)
    kind = s.pick({"none": 2, "periodic": 4, "irregular": 2})
    if kind == "periodic":
        continua.ripples(s, height, s.log(0.4, 28))
    elif kind == "irregular":
        curve = s.wander(s.log(0.02, 0.3), s.uniform(2.5, 5), 2 * (s.scale or 0))
        s.continuum *= s.fine(np.exp(height * curve / 2))
    s.continuum *= 1 + s.chance(0.5) * min(s.log(0.5, 50) / s.snr, 1) * s.sign() * (s.t - 0.5)
    if s.chance(0.25):
        continua.joins(s, s.log(4, 60) / s.snr)


def radio(s):
    """A baseline with standing waves, under a few lines, a crowded band, or nothing."""
    s.snr = s.log(30, 1000)
    waves(s, 80 if s.chance(0.6) else 4)
    kind, strength = s.pick({"none": 1, "lone": 3, "plain": 3, "band": 2}), s.log(3, 100) / s.snr
    if kind == "lone":
        lines.lone_line(s, strength * (1 if s.chance(0.8) else -1))
    elif kind == "plain":
        lines.plain_lines(s, s.pick({1: 4, -1: 1, 0: 1}))
    elif kind == "band":
        count, (low, high) = s.count(5, 60), np.sort(s.uniform(-0.05, 1.05, 2))
        halves = s.log(0.002, 0.012) * s.log(0.6, 1.6, count)
        heights = strength * s.log(0.1, 3, count)
        s.add(s.uniform(low, high, count), heights, halves, s.shape({"gauss": 1}))


def light_curve(s):
    s.snr = s.log(50, 3e4)
    waves(s, 200)
    _sometimes(s, transits=0.75)
