"""Plain cases of what is rare among the objects, or slow to be learnt."""

import numpy as np

from . import continua, detector, lines
from .objects import instrument, waves


def swamped(s):
    """Outliers on one side that may outnumber the good pixels."""
    s.continuum *= s.fine(continua.polynomial(s) if s.chance(0.7) else continua.source(s))
    s.snr, s.flaws = s.log(15, 300), [detector.swamping]


def cut_line(s):
    """A broad line at an end of a simple continuum, or several within it."""
    s.continuum *= s.fine(continua.polynomial(s))
    s.snr, sign = s.log(20, 200), 1 if s.chance(0.8) else -1
    if s.chance(0.7):
        lines.line_at_an_end(s, sign)
    lines.plain_lines(s, sign)


def merged_orders(s):
    """Ripples of a per cent or so, under narrow lines."""
    s.continuum *= s.fine(continua.throughput(s) if s.chance(0.7) else continua.flat(s))
    continua.ripples(s, s.log(0.005, 0.03), s.log(15, 95))
    s.snr = s.log(25, 400)
    (lines.metal_lines if s.chance(0.75) else lines.emission_lines)(s, s.log(0.004, 0.3))


def scaled(s):
    """The user's scale, with waves that it follows or features that it bridges."""
    s.scale = s.log(max(0.024, 4 / s.size), 0.2)
    s.continuum *= s.fine(continua.flat(s))
    s.snr = s.log(50, 2000)
    if s.chance(0.35):
        continua.ripples(s, s.log(0.005, 0.35), s.uniform(0.4, 0.5) / s.scale)
    else:
        lines.within_the_scale(s)


def star_forming(s):
    """A faint galaxy with emission lines, bumps from calibration, and often its Balmer break."""
    instrument(s, flat=0.2, blaze=0, source=5)
    s.continuum *= s.fine(1 + s.log(0.005, 0.04) * s.wander(s.log(0.015, 0.08)))
    s.resolution, s.snr = max(s.resolution, s.log(2e-4, 1e-3)), s.log(4, 50)
    lines.emission_lines(s, s.log(0.002, 0.03))
    lines.metal_lines(s, s.log(0.002, 0.03))
    _lose_faint_lines(s)
    if s.chance(0.8):
        s.continuum *= np.exp(-s.uniform(0.2, 0.7) * np.exp(-((s.t / s.log(0.015, 0.08)) ** 1.3)))
        s.dimness *= 1 + s.uniform(0, 2) * np.exp(-s.t / s.log(0.03, 0.2))


def _lose_faint_lines(s):
    """Those that are lost in the noise pass for continuum."""
    noise = s.dimness / s.snr / np.sqrt(s.continuum / s.continuum.max())
    s.depth = np.maximum(s.depth - s.uniform(0.2, 1) * noise, 0)


def blended_emission(s):
    """Lines at a low resolution, which leave little of a simple continuum clear."""
    s.continuum *= s.fine(continua.source(s))
    half, s.snr = max(s.log(0.002, 0.012), 1 / s.size), s.log(30, 400)
    count = int(s.uniform(0.1, 0.45) / half) + 1
    s.add(s.places(count), s.log(0.1, 1) * s.log(0.05, 3, count), half, s.shape({"gauss": 1}))


def smoothed(s):
    """A plain baseline that was smoothed over many pixels, with a line or none."""
    s.continuum *= s.fine(continua.flat(s) if s.chance(0.7) else continua.source(s))
    s.snr, s.smoothed, s.flaws = s.log(30, 400), True, []
    if s.chance(0.8):
        shape, half = s.shape({"gauss": 1, "box": 1}), s.log(0.01, 0.08)
        s.add(s.uniform(0.15, 0.85), s.log(6, 60) / s.snr, half, shape)


def standing_waves(s):
    """Waves with no lines, often about zero."""
    s.snr, s.baseline = s.log(60, 1000), s.chance(0.6)
    continua.ripples(s, min(s.log(5, 100) / s.snr, 0.4), s.log(0.8, 14))


def narrow_band(s):
    """A straight baseline under one line or none, as the user's scale says."""
    s.scale, s.snr, s.baseline = 1.0, s.log(100, 1000), s.chance(0.7)
    s.continuum *= 1 + s.chance(0.5) * s.rng.normal() * 5 / s.snr * s.t
    if s.chance(0.85):
        s.add(s.uniform(0.2, 0.8), s.log(3, 80) / s.snr, s.log(0.03, 0.2), s.shape({"gauss": 1}))


def model_sed(s):
    """A model that spans decades, with next to no noise."""
    s.continuum *= s.fine(continua.decades(s))
    s.snr, s.flaws = s.log(300, 1e7), []
    if s.size > 700 and s.chance(0.6):
        lines.hydrogen_series(s)
        lines.metal_lines(s, s.log(0.002, 0.1))
    elif s.chance(0.7):
        count = s.count(1, 5)
        s.add(s.rng.random(count), s.sign() * s.log(0.05, 1, count), s.log(0.002, 0.015), s.shape())


def standard_star(s):
    """Few, broad lines under a response that dies steeply at both ends, or jumps."""
    s.continuum *= s.fine(continua.throughput(s))
    s.snr = s.log(50, 400)
    continua.roll_off(s) if s.chance(0.6) else continua.joins(s, s.log(0.04, 0.2))
    lines.hydrogen_lines(s) if s.chance(0.6) else lines.metal_lines(s, s.log(0.003, 0.05))


def few_points(s):
    """A short and noisy series, perhaps in runs with levels of their own."""
    s.snr = s.log(10, 300)
    waves(s, 3) if s.chance(0.4) else continua.joins(s, s.log(0.1, 0.8))


def plain_counts(s):
    """A few photons a pixel on a simple continuum, with bright lines or none."""
    s.continuum *= s.fine(s.pick({continua.flat: 3, continua.source: 1, continua.throughput: 1})(s))
    s.counted = True
    if s.chance(0.2):
        continua.roll_off(s)
    if s.chance(0.3):
        lines.emission_lines(s, s.log(0.0005, 0.005))


def bad_sky(s):
    """Smoothed or white noise on a continuum that bends, with a stretch that the errors disown."""
    s.continuum *= s.fine(continua.polynomial(s) if s.chance(0.5) else continua.flat(s))
    s.continuum *= 1 + s.uniform(0, 0.35) * np.sin(s.uniform(2, 7) * s.t + s.uniform(0, 7))
    s.snr, s.smoothed, s.flaws, s.disowned = s.log(25, 200), s.chance(0.8), [], s.chance(0.7)


def short_ramp(s):
    """A short, straight spectrum with few features or none."""
    s.snr, s.baseline = s.log(10, 300), s.chance(0.25)
    s.continuum *= 1 + s.chance(0.8) * s.log(0.01, 1.5) * s.t
    s.flaws = [detector.spikes] * s.chance(0.5)
    if s.chance(0.3):
        s.usable &= np.abs(s.t - s.uniform(0.4, 0.6)) > s.uniform(0.05, 0.25)
        s.continuum *= np.where(s.t > 0.5, s.log(0.4, 2.5), 1)
        s.usable &= np.abs(s.t - 0.5) > 0.03
        s.breaks.append(0.5)


def crowded_star(s):
    """Lines that crowd towards the faint end."""
    instrument(s, flat=4, polynomial=0.5)
    s.snr, s.flaws = s.log(15, 200), [detector.spikes] * s.chance(0.3)
    lines.metal_lines(s, s.log(0.08, 0.6))
    _lose_faint_lines(s)
    if s.chance(0.6):
        lines.damped_lines(s)


def winged_star(s):
    """Balmer lines with far wings, or their series and its jump, on a simple continuum."""
    s.continuum *= s.fine(s.pick({continua.flat: 2, continua.source: 1, continua.throughput: 2})(s))
    s.snr, s.flaws = s.log(50, 600), []
    if s.chance(0.35):
        lines.hydrogen_series(s)
    else:
        count, shape = s.count(1, 3), s.shape({"stark": 2, "voigt": 1})
        s.add(s.uniform(0.1, 0.9, count), -s.log(0.25, 1.1), s.log(0.008, 0.05) / count**0.5, shape)
    lines.metal_lines(s, s.log(0.003, 0.08))


def steep_source(s):
    """A power law over one to three decades, whose faint end may be lost in the noise."""
    ratio = s.log(2.5, 30)
    x = ratio**s.t if s.chance(0.3) else 1 + (ratio - 1) * s.t
    s.continuum *= x[:: s.sign()] ** (-np.log(s.log(10, 1000)) / np.log(ratio))
    s.snr, s.flaws = s.log(20, 400), []
    kind = s.pick({"hot": 2, "cool": 2, "nebula": 1})
    if kind == "hot":
        (lines.hydrogen_series if s.chance(0.4) else lines.hydrogen_lines)(s)
    if kind == "nebula":
        lines.emission_lines(s, s.log(0.003, 0.12))
    lines.metal_lines(s, s.log(0.05, 0.4) if kind == "cool" else s.log(0.002, 0.05))


def quasar_forest(s):
    """Broad emission, which counts as continuum, under a forest of saturated lines."""
    instrument(s, blaze=0, source=5)
    s.resolution, s.snr, s.told = max(s.resolution, s.log(1e-4, 7e-4)), s.log(10, 150), True
    lines.humps(s)
    lines.forest(s)


def wind(s):
    """A Wolf-Rayet star: lines of one width, some flat-topped, that leave few pixels clear."""
    instrument(s, blaze=0, source=4)
    s.snr, half = s.log(25, 250), s.log(0.006, 0.035)
    for kind in {"box": 1}, {"gauss": 2, "two": 1}:
        count = int(s.uniform(0.05, 0.25) / half) + 1
        heights = s.log(0.3, 3) * s.log(0.015, 1, count) * (0.3 if "box" in kind else 1)
        s.add(s.rng.random(count), heights, half * s.log(0.7, 1.4, count), s.shape(kind))


def line_survey(s):
    """Narrow emission lines, so many that under half of the pixels may be clear."""
    instrument(s, 0.2, blaze=0)
    s.snr, s.flaws = s.log(15, 300), []
    lines.emission_lines(s, s.log(0.03, 0.2))
    lines.metal_lines(s, s.log(0.001, 0.01))


def prism(s):
    """A star at so low a resolution that its lines are ripples, and its bands broad troughs."""
    s.continuum *= s.fine(continua.throughput(s) if s.chance(0.7) else continua.source(s))
    s.resolution, s.snr, s.flaws = max(s.resolution, s.log(0.002, 0.01)), s.log(30, 3000), []
    lines.blends(s)
    if s.chance(0.4):
        lines.broad_bands(s, -s.log(0.1, 1.2))
    elif s.chance(0.7):
        lines.blanketing(s)


def filled_window(s):
    """Windows with levels of their own, of which a short one is filled by a line."""
    s.continuum *= s.fine(continua.flat(s) if s.chance(0.5) else continua.source(s))
    s.snr, place, half = s.log(50, 500), s.uniform(0.2, 0.8), s.log(0.008, 0.04)
    gap = half + s.log(0.005, 0.07)
    s.usable &= np.abs(np.abs(s.t - place) - (half + gap) / 2) > (gap - half) / 2
    s.breaks += [place - (half + gap) / 2, place + (half + gap) / 2]
    s.continuum *= np.exp(s.log(0.005, 0.1) * s.rng.normal(size=3))[np.digitize(s.t, s.breaks)]
    s.add(place, s.sign() * s.log(0.1, 2), half * s.uniform(0.2, 0.7), s.shape())


def echelle_order(s):
    """A blaze under the shallow lines of a rotating star, and perhaps a part of a Balmer line."""
    s.continuum *= s.fine(continua.blaze(s))
    s.snr, s.flaws = s.log(30, 400), [detector.spikes] * s.chance(0.3)
    s.resolution = max(s.resolution, s.log(0.0015, 0.012))
    lines.metal_lines(s, s.log(0.02, 0.5))
    if s.chance(0.5):
        lines.metal_lines(s, s.log(0.5, 3), s.log(0.02, 0.15))
    if s.chance(0.4):
        shape = s.shape({"stark": 2, "voigt": 1, "cusp": 1})
        s.add(s.uniform(-0.1, 1.1), -s.log(0.2, 1.1), s.log(0.02, 0.12), shape)


def crowded_edge(s):
    """A blend of broad lines that covers one edge of a band."""
    s.snr, s.baseline, count = s.log(4, 100), s.chance(0.3), s.count(2, 6)
    s.continuum *= s.fine(continua.polynomial(s))
    heights = s.log(10, 80) / s.snr * s.log(0.3, 1, count)
    s.add(s.uniform(0, 0.4, count), heights, s.log(0.02, 0.07, count), s.shape({"gauss": 1}))


# The odds of each, and the range of its number of pixels.
DRILLS = {
    swamped: (14, 500, 8000),
    cut_line: (12, 500, 6000),
    merged_orders: (15, 3000, 40_000),
    scaled: (17, 500, 6000),
    star_forming: (21, 1500, 5000),
    blended_emission: (7, 150, 3000),
    smoothed: (8, 1500, 10_000),
    standing_waves: (7, 300, 5000),
    narrow_band: (4, 30, 1500),
    model_sed: (8, 100, 8000),
    standard_star: (7, 700, 6000),
    few_points: (5, 12, 300),
    plain_counts: (11, 500, 10_000),
    bad_sky: (12, 1000, 6000),
    short_ramp: (14, 20, 600),
    crowded_star: (20, 3000, 50_000),
    winged_star: (22, 600, 7000),
    steep_source: (14, 1500, 40_000),
    echelle_order: (15, 1000, 5000),
    quasar_forest: (11, 2000, 30_000),
    line_survey: (9, 3000, 30_000),
    wind: (8, 700, 6000),
    prism: (7, 150, 900),
    filled_window: (3, 1000, 5000),
    crowded_edge: (5, 300, 3000),
}
