"""From the levels back to the points: drop narrow features with their wings, and refit."""

from typing import NamedTuple

import numpy as np

from .._method.problems.design import Array
from .._method.problems.noise import CORE
from .._method.refinement import features
from .._method.stages import Staged
from .chain import Chain
from .noise import Noise, next_noise
from .outline import ANCHOR_WEIGHT, Outline
from .points import Points
from .series import PRICE, Candidate, Series
from .shape import SCALE_LENGTHS
from .summaries import quantile, rises, running_mean, runs

_ROUNDS, _STILL = 9, 0.3  # they end sooner if the curve moves by less than this of its variance
_BROAD = 4  # in cells: a longer feature stays out whatever its points say
_STRONG, _WING = 25, 0.2  # in sigma: a deeper feature has wings of this share of its length
_BLENDS = 0.1  # of the noise of a point: the error of a level whose neighbours are all in lines
_TETHER = 0.5  # the weight, in points a smoothing length, with which the outline holds the curve
_LONE = 0.7  # the leverage of a level that confirms nothing, as the spline goes through it anyway
_STIFF = 30  # degrees of freedom: no polynomial can match a spline that has more


class Polished(NamedTuple):
    curve: Array  # at the nodes, on the scale of the link
    variance: Array
    freedom: float  # the effective number of parameters
    length: Array  # of smoothing, in cells
    used: Array
    noise: Noise
    crowding: Array  # about each cell, the share of points in lines above, less that below
    single: Array  # the noise of one point in each cell


def polish(points: Points, outline: Outline) -> Staged[Polished]:
    posed, link, noise = outline.posed, outline.link, outline.noise
    chain, cells, broad = posed.chain, posed.chain.cells, _broad(outline)
    clear = cells.spread(~broad)
    roughness, length = outline.shape.roughness, outline.shape.length
    change: Array | float
    if posed.scale is not None:  # from a stiff start, the troughs of faint waves would be dropped
        change = np.where(broad, 1, np.maximum(6 * length / posed.scale, 1) ** 6)
        roughness, length = roughness * change, length / change ** (1 / 6)
    start, tether = _start(outline, broad)
    series = Series(chain, outline.breaks, link.logarithmic, points.ruler.x(cells.nodes))
    # Runs are sought up to a quarter of a smoothing length. A longer one is a fault of the curve.
    longest = int(len(clear) * min(6 * quantile(length) / cells.count, 1))
    curve, correlation, used = start, np.empty(0), clear

    for turn in range(_ROUNDS):
        yield
        residuals = points.values - link.flux(chain.interpolate(curve, cells.t))
        z = residuals / noise.sigma
        used = _clear_points(
            z, used if turn else np.abs(z) < CORE, clear, correlation, posed.side, longest
        )
        correlation = features.correlation(z, used)
        noise = next_noise(residuals, used, points.given, points.floor, noise.lag)
        if points.controls.anchors is not None:
            used = np.where(points.controls.anchors, _no_spikes(points, outline), used)

        weighted = used / noise.sigma**2
        count, total = cells.sum(used), np.maximum(cells.sum(weighted), 1e-300)
        single = np.where(count > 0, np.sqrt(count / total), outline.levels.noise)
        lined = 1 - running_mean(count / np.maximum(cells.size, 1), cells.size * ~broad, 15)
        blends = (_BLENDS * lined * single * ~posed.held) ** 2 * cells.count / 256
        variance = max(1 + 2 * correlation.sum(), noise.lag / 2) / total + blends
        flux = link.flux(curve)
        weights = (count > 0) * link.gain(flux) ** 2 / variance
        weights[posed.held] *= ANCHOR_WEIGHT
        levels = link.about(flux, flux + cells.sum(weighted * residuals) / total)
        levels = (levels * weights + start * tether) / np.maximum(weights + tether, 1e-300)
        weights += tether

        yield
        change = _loosening(chain, roughness, outline.breaks, levels, weights)
        if posed.scale is not None:  # it must not come to follow what the readings bridged
            change = np.minimum(change, (length * SCALE_LENGTHS / posed.scale) ** 6)
        roughness, length = roughness * change, length / change ** (1 / 6)
        fitted, spread = chain.given(levels, weights).smooth(
            chain.freedom(roughness, outline.breaks)
        )
        leverage = spread * weights
        score = weights @ (levels - fitted) ** 2 + PRICE * (freedom := leverage.sum())
        candidates = [Candidate(_tamed(chain, fitted, weights > 0, length), spread, score, freedom)]
        if turn and freedom < _STIFF:
            candidates += series.fit(
                levels, weights * np.where((leverage > _LONE) > posed.held, 1e-3, 1), curve
            )
        before, (curve, variance, freedom) = curve, _merged(candidates)
        if turn > 1 and (curve - before) ** 2 @ (1 / variance) < _STILL * len(curve):
            break

    sides = cells.sum(np.sign(z) * (clear > used)) / np.maximum(cells.size, 1)
    crowding = running_mean(sides, cells.size * ~broad, cells.count / 12)
    return Polished(curve, variance, freedom, length, used, noise, crowding, single)


def _start(outline: Outline, broad: Array) -> tuple[Array, Array]:
    """The outline as one curve, and the weak weights with which it holds the polished one.

    Without them, a stretch that loses its last points would let the curve drift ever farther.
    """
    posed, shape, link = outline.posed, outline.shape, outline.link
    kept = (posed.weights > 0) & ~shape.rejected
    freedom = posed.chain.freedom(shape.roughness, outline.breaks)
    curve = posed.chain.given(posed.levels, posed.weights * kept).smooth(freedom)[0]
    curve = _tamed(posed.chain, curve, kept, shape.length)
    flux = link.flux(curve)
    off, noise = np.array([outline.levels.flux - flux, outline.levels.noise]) / link.gain(flux)
    slack = running_mean(np.where(kept, off, 0).clip(-1, 1) ** 2, kept, posed.chain.cells.count / 8)
    weights = 1 / (noise**2 + np.abs(slack))
    return curve, _TETHER * (kept & ~broad) * weights / np.maximum(shape.length, 1)


def _clear_points(
    z: Array, before: Array, clear: Array, correlation: Array, side: int, longest: int
) -> Array:
    excess = (2 * np.count_nonzero((z > 0) > before) - np.count_nonzero(~before)) / len(z)
    noise = features.Noise(CORE, excess, correlation)
    used = features.clear_of_features(z, noise, side, longest, 8) & clear
    if np.count_nonzero(used) >= max(len(z) // 32, 4):
        return used
    return np.abs(z) <= max(CORE, np.sort(np.abs(z))[max(len(z) // 4, 3)])


def _broad(outline: Outline) -> Array:
    """The cells in broad features. A strong one has wings, which take a part of the next gap."""
    posed, broad = outline.posed, np.zeros(len(outline.posed.levels), dtype=bool)
    depth = np.abs(posed.levels - outline.shape.curve) * np.sqrt(posed.weights)
    features = runs(outline.shape.rejected)
    features = features[features[:, 1] - features[:, 0] > _BROAD]
    room = (rises(np.concatenate([[0], features.ravel(), [len(broad)]]))[::2] // 3).tolist()
    for (start, end), before, after in zip(features.tolist(), room, room[1:], strict=False):
        strong = end - start > len(broad) / 25 and bool(depth[start:end].max() > _STRONG)
        wing = int(strong * _WING * (end - start))
        broad[start - min(wing, before) : end + min(wing, after)] = True
    return broad & ~posed.held


def _no_spikes(points: Points, outline: Outline) -> Array:
    """The points that are not spikes, going by their own cell's level."""
    cells = outline.posed.chain.cells
    offset = outline.levels.flux - outline.link.flux(outline.shape.curve)
    curve = outline.link.flux(outline.posed.chain.interpolate(outline.shape.curve, cells.t))
    return np.abs(points.values - curve - cells.spread(offset)) < 4 * outline.noise.sigma


def _loosening(
    chain: Chain, roughness: Array, breaks: Array, levels: Array, weights: Array
) -> float:
    """A step of Newton's towards the roughness of greatest evidence."""
    freedoms = chain.freedom(roughness * np.array([[1 / 8], [1], [8]]), breaks)
    less, same, more = chain.given(levels, weights).costs(freedoms).tolist()
    return 8 ** min(max((less - more) / 2 / max(less + more - 2 * same, 1e-9), -1), 1)


def _tamed(chain: Chain, curve: Array, supported: Array, length: Array) -> Array:
    """Beyond the last level in use, the curve takes its wider slope instead of running away."""
    t, curve, inside = chain.cells.nodes, curve.copy(), (supported | ~supported.any()).nonzero()[0]
    first, last, wide = inside[0], inside[-1], (inside[-1] - inside[0]) // 8
    for end, edge, inner, beyond in (
        (0, first, first + wide, slice(first)),
        (-1, last, last - wide, slice(last + 1, None)),
    ):
        if abs(t[end] - t[edge]) <= 1:
            continue
        apart = t[beyond] - t[edge]
        far = np.maximum(np.abs(apart) - 1, 0)
        shortened = apart / np.hypot(1, far / (3 * max(length[edge], 1)))
        slope = (curve[edge] - curve[inner]) / (t[edge] - t[inner] or np.inf)
        curve[beyond] = np.interp(t[edge] + shortened, t, curve) + slope * (apart - shortened)
    return curve


def _merged(candidates: list[Candidate]) -> tuple[Array, Array, float]:
    """The mean of some curves, each by its merit. Their disagreement adds to the variance."""
    curves, variances, scores, freedoms = map(np.array, zip(*candidates, strict=True))
    shares = np.exp(scores.min() - scores)
    shares /= shares.sum()
    curve = shares @ curves
    return curve, shares @ (variances + (curves - curve) ** 2), float(shares @ freedoms)
