"""The search for a Gaussian core that explains the data far better than the published fit.

The published fit, with the Gaussian around it and a flat tail, gives each point a density. A
rival says that a share of the points lie in a core of their own, about another curve or with
less noise. Its evidence is the log of the likelihood ratio, less the price of fixing the curve
more tightly. Points of outlying x get no vote: any curve can be bent to pass through them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..problems import (
    CORE,
    LEAST_SHARE,
    PEAK,
    QUARTILE,
    Array,
    Problem,
    Sample,
    _sums,
    core_sigma,
    spread_rows,
)
from ..published import SPARE_POINTS, Choice

_POINTS, _POINTS_PER_PARAM = 320, 12  # the search looks at this many
_STARTS_TIMES_POINTS, _MOST_STARTS = 2600, 100  # small samples need more random starts
_FINALISTS, _ROUNDS = 3, 11  # after the first round, only the most promising starts go on
_PROMISE = 0.3  # of the evidence needed: with less after the first round, the search ends
_MOST = 0.7  # a start with this share of the points is taken as a whole core
# A core must be present, with this share of the points, in half of this many stretches. Otherwise
# it is only the quiet end of the data.
_PRESENT, _STRETCHES = 0.1, 8
_STRETCH = 32  # points enough to measure the noise to a fifth
_FAR = 3.5  # in robust standard deviations of x: the usual limit for a modified z-score
_OUTLIER_RANGE = 20  # in sigma. All outliers cost the same, as if spread over this range
_THIN = 0.2  # a rival's outliers are at most this dense, compared with the peak of its core
# A rival must win by this much for each point: a large difference, not merely a certain one.
_GAIN_PER_POINT = 0.1
# And by this much in all, plus so much a parameter. From simulations of Gaussian noise, in which
# it is passed less than once in 200.
_MARGIN, _MARGIN_PER_PARAM = 5.0, 1.0


class Core(NamedTuple):
    params: Array
    sigma: float
    evidence: float  # over what is needed
    members: Array


def _inner_points(sample: Sample) -> Array:
    """The points whose coordinates are not outlying."""
    voting, middle = np.ones(len(sample.values), dtype=bool), len(sample.values) // 2
    for x in sample.inputs:
        spread = np.abs(x - np.partition(x, middle)[middle])
        if (scale := np.partition(spread, middle)[middle] / QUARTILE) > 0:
            voting &= spread <= _FAR * scale
    return np.flatnonzero(voting)


def better_core(
    problem: Problem, sample: Sample, choice: Choice, start: Array, floor: float
) -> Core | None:
    """A core that clearly beats the chosen fit, if there is one."""
    params, m = choice.params, len(start)
    rows = spread_rows(len(problem), max(_POINTS, _POINTS_PER_PARAM * m))
    few = problem.take(rows)
    residuals, jacobian = few.residuals(params), few.jacobian(params)
    sigma = core_sigma(residuals, choice.width, m, floor)

    # The published fit gets its best chance: least squares on the whole of its core.
    inside = np.abs(residuals) <= CORE * sigma
    residuals = residuals - jacobian.dot(jacobian.weighted(inside).solve(residuals * inside))
    voting = _inner_points(sample.take(rows))
    if len(voting) < 2 * m + 3:
        return None
    rows, few, residuals = rows[voting], few.take(voting), residuals[voting]
    sigma = core_sigma(residuals, sigma, m, floor)
    z = residuals / sigma
    inside = np.abs(z) <= CORE
    share = (inside.sum() + 1) / (len(z) + 2)
    local = np.clip(_local_sigma(z), max(floor / sigma, 1e-12), 1)
    density = share * PEAK / local * np.exp(-((z / local) ** 2) / 2) + (1 - share) / _OUTLIER_RANGE

    starts = _starts(choice.collection.layer[rows], z, m)
    mixture_fit = _MixtureFit(few, sigma, density, inside, floor / sigma)
    best = None
    for base in [params] if problem.linear else [params, start]:
        core = mixture_fit.run(base, starts)
        for _ in range(0 if problem.linear else 2):  # it was found on a linearised model
            if core is None or core.evidence == -np.inf:
                break
            anchor = few.take(np.flatnonzero(core.members)).anchor(base)
            base = base if anchor is None else anchor.params
            core = mixture_fit.run(base, core.members[None])
        if core is not None and core.evidence > (best.evidence if best else 0):
            best = core
    return best


def whole_core(
    problem: Problem, params: Array, sigma: Array | float, spare: int = SPARE_POINTS
) -> tuple[Array, Array] | None:
    """The fit to the whole Gaussian core around a curve, and its points."""
    members = np.abs(problem.residuals(params)) <= CORE * sigma
    for _ in range(3):
        if members.sum() < len(params) + spare:
            return None
        anchor = problem.take(np.flatnonzero(members)).anchor(params)
        if anchor is None:
            return None
        params, before = anchor.params, members
        # Far from the rest, a point need only agree with the curve within the curve's own error.
        leverage = problem.jacobian(params).variance(anchor.jacobian.whitening) * ~members
        members = np.abs(problem.residuals(params)) <= CORE * sigma * np.sqrt(1 + leverage)
        if np.array_equal(members, before):
            break
    return params, members


def _local_sigma(z: Array) -> Array:
    """The scatter around each point. A rival gains nothing from a stretch that is merely quiet."""
    count = len(z) // _STRETCH
    if count < 2:
        return np.ones(len(z))
    size = len(z) // count
    medians = np.sort(np.abs(z[: count * size]).reshape(count, size))[:, size // 2]
    return medians[np.minimum(np.arange(len(z)) // size, count - 1)] / QUARTILE


def _starts(layer: Array, z: Array, m: int) -> Array:
    """Subsets from which to look for a core, a row each."""
    stretch, blind = _fixed_starts(len(z), m)
    deep = layer >= np.sort(layer)[[len(z) // 2, 3 * len(z) // 4], None]
    height = np.empty(len(z))  # each point's rank among its neighbours
    height[np.lexsort([z, stretch])] = np.arange(len(z)) * (2 * m / len(z)) - stretch
    return np.vstack([deep, height < 0.2, height < 0.4, height > 0.6, height > 0.8, blind])


@lru_cache(maxsize=16)
def _fixed_starts(n: int, m: int) -> tuple[Array, Array]:
    """Each point's stretch, of 2 m; and the starts that need no data: all, ends, random few."""
    place = np.arange(n) / n
    count = min(_STARTS_TIMES_POINTS // n, _MOST_STARTS)
    if count < 2**m:  # not one could be expected to miss all the outliers
        count = 0
    draws = np.random.default_rng(0).random((count, n))
    random = draws <= np.partition(draws, m, axis=1)[:, m, None]
    stretch = (place * 2 * m).astype(np.intc)
    return stretch, np.vstack([place >= 0, place < 0.6, place > 0.4, random])


def _independence(residuals: Array, weights: Array) -> Array:
    """The share of each core's points that are independent evidence.

    Where a curve merely hugs a smooth stretch of the data, its residuals are no noise.
    """
    pairs = weights[:, 1:] * weights[:, :-1]
    left, right = residuals[:, 1:], residuals[:, :-1]
    correlation = 2 * np.vecdot(pairs, left * right) / np.vecdot(pairs, left**2 + right**2)
    correlation = np.clip(np.nan_to_num(correlation - 1 / np.sqrt(pairs.sum(axis=1))), 0, 0.99)
    return (1 - correlation) / (1 + correlation)


class _MixtureFit(NamedTuple):
    problem: Problem
    sigma: float  # of the published fit, and the unit of what follows
    density: Array
    inside: Array
    floor: float

    def run(self, base: Array, starts: Array) -> Core | None:
        """Climb from each start by expectation-maximisation, on the model linearised at base."""
        z = self.problem.residuals(base) / self.sigma
        if not np.isfinite(z).all():
            return None
        jacobian = self.problem.jacobian(base)
        basis = jacobian.whitening.T @ jacobian.columns()
        m, n = basis.shape

        weights = starts.astype(float)
        for round_ in range(_ROUNDS):
            shifts = _sums.solve_each(basis, z, weights, 1e-9)  # a start need not hold every term
            squares = (z - shifts @ basis) ** 2
            total = weights.sum(axis=1, keepdims=True)
            share = (total + 1) / (n + 2)
            sigma = np.sqrt(np.vecdot(weights, squares)[:, None] / np.maximum(total - m, 1))
            if round_ == 0:  # a part of the points: as if the nearest sixth were half of a core
                part, rank = total < _MOST * n, m + (n - m) // 6
                nearest = np.sqrt(np.partition(squares, rank, axis=1)[:, rank, None]) / QUARTILE
                share, sigma = np.where(part, 1 / 3, share), np.where(part, nearest, sigma)
            sigma = np.maximum(sigma, max(self.floor, 1e-12))
            rival = share * PEAK / sigma * np.exp(np.maximum(squares * (-0.5 / sigma**2), -60))
            mixture = rival + (1 - share) * self.density
            weights = rival / mixture
            if round_ == 0:
                if self._gain(mixture, sigma, m).max() < _PROMISE * self._needed(m):
                    return None
                promise = self._evidence(mixture, weights, sigma, m)
                weights = weights[np.argsort(-promise)[:_FINALISTS]]

        # So far a rival could leave the published core to explain the points that it gave up.
        mixture = rival + (1 - share) * np.minimum(self.density, _THIN * PEAK / sigma)
        evidence = self._evidence(mixture, weights, sigma, m)
        evidence = evidence * _independence(z - shifts @ basis, weights) - self._needed(m)
        best = evidence.argmax()
        params = self.problem.clip(base + self.sigma * (jacobian.whitening @ shifts[best]))
        members = squares[best] <= (CORE * sigma[best]) ** 2
        return Core(params, float(self.sigma * sigma[best, 0]), float(evidence[best]), members)

    def _needed(self, m: int) -> float:
        return max(_MARGIN + _MARGIN_PER_PARAM * m, _GAIN_PER_POINT * len(self.density))

    def _gain(self, mixture: Array, sigma: Array, m: int) -> Array:
        return np.log(mixture / self.density).sum(axis=1) + m * np.log(np.minimum(sigma[:, 0], 1))

    def _evidence(self, mixture: Array, weights: Array, sigma: Array, m: int) -> Array:
        """The gain of each core that could replace the published one."""
        gain = self._gain(mixture, sigma, m)
        size, shared = weights.sum(axis=1), weights @ self.inside
        # A second structure beside the published one is no rival, unless it is the larger.
        rival = (shared > size / 2) | (size > self.inside.sum())
        large = size - m >= LEAST_SHARE * (len(self.density) - m)
        n = weights.shape[1]
        edges = np.arange(min(_STRETCHES, n)) * n // min(_STRETCHES, n)
        present = np.add.reduceat(weights, edges, axis=1) > _PRESENT * n / len(edges)
        return np.where(rival & large & (present.mean(axis=1) >= 0.5), gain, -np.inf)
