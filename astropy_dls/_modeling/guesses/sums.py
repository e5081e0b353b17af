"""A first guess for a sum of continua, by a search of all of their shapes together.

Many starts, the user's among them, are fitted side by side, with the amplitudes solved linearly at
each step (variable projection). They see the data as the medians of a few dozen bins, which makes
a step cheap and hides spikes and narrow lines. Those are medians of the residuals from the best
curve so far, so the slope within a bin does no harm, and are taken again as that curve improves.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core.problems import QUARTILE, Array, CurveProblem
from .continua import Continuum

# With these, benchmarks/cold_starts.py finds cold starts as good as true ones.
_BINS, _STARTS, _ROUNDS, _STEPS = 64, 12, 8, 8  # the starts are for each shape
_TIE = 4.0  # in chi-squared: a fit that is better by less is no better
_SEEN = 0.1  # of its peak: a column that the bins show less of is left out
_RIDGE = 1e-13  # keeps equal columns solvable


class _Fits(NamedTuple):
    """A row for each start."""

    cost: Array
    amplitudes: Array  # of the columns
    columns: Array  # weighted, and of unit length
    pull: Array  # the normal equations for a step of the thetas
    matrix: Array


@dataclass(frozen=True)
class _Sum:
    """The model as a sum of columns, of which each continuum bends its own."""

    parts: list[Continuum]
    owned: list[int]  # each part's column
    origin: Array  # the thetas at which the columns were found
    columns: Array
    signs: Array  # of the user's amplitudes
    signed: Array  # whether a bound forbids the other sign

    def at(self, thetas: Array, rows: Array | slice) -> tuple[Array, Array]:
        """For each start the columns, at any scale, and the derivatives of their logarithms."""
        columns = np.repeat(self.columns[None, :, rows], len(thetas), axis=0)
        rates = np.empty((*thetas.shape, columns.shape[2]))
        for j, part in enumerate(self.parts):
            logs, rate = part.logarithm(np.append(thetas[:, j], self.origin[j]), rows)
            change, rates[:, j] = logs[:-1] - logs[-1], rate[:-1] if part.thermal else rate
            columns[:, self.owned[j]] *= np.exp(change - change.max(axis=1, keepdims=True))
        return columns, rates

    def fit(self, thetas: Array, rows: Array, target: Array, weights: Array) -> _Fits:
        columns, rates = self.at(thetas, rows)
        columns *= weights
        columns /= np.linalg.norm(columns, axis=2, keepdims=True) + 1e-300
        active, ridge = columns, _RIDGE * np.eye(columns.shape[1])
        for _ in range(self.signed.sum() + 1):
            gram = active @ active.mT + ridge
            amplitudes = np.linalg.solve(gram, active @ (target * weights)[:, None])[..., 0]
            if not (banned := self.signed & (amplitudes * self.signs < 0)).any():
                break
            active = active * ~banned[..., None]
        residuals = target * weights - (amplitudes[:, None] @ active)[:, 0]
        slopes = rates * (amplitudes[..., None] * active)[:, self.owned]
        slopes -= np.linalg.solve(gram, active @ slopes.mT).mT @ active
        cost = np.nan_to_num(np.sum(residuals**2, axis=1), nan=np.inf)
        return _Fits(cost, amplitudes, columns, slopes @ residuals[..., None], slopes @ slopes.mT)


def search_sum(
    problem: CurveProblem, given: Array, params: Array, amplitudes: Array, parts: list[Continuum]
) -> Array | None:
    """``params`` with the best shapes for these parts, and amplitudes to suit; None on failure."""
    shapes, places = [part.shape for part in parts], np.flatnonzero(amplitudes)
    lower, upper = problem.bounds or np.outer([-np.inf, np.inf], np.ones(len(params)))
    bounds = np.array([p.theta(np.array([lower, upper])[:, p.shape]) for p in parts]).T
    limits = np.clip(np.array([part.limits for part in parts]).T, *bounds)
    usual = np.clip(np.array([part.usual for part in parts]).T, *bounds)
    origin = np.where([part.thermal for part in parts], usual[1], usual.mean(axis=0))

    params = np.where(amplitudes, 0.0, params)
    params[shapes] = [part.value(theta) for part, theta in zip(parts, origin, strict=True)]
    target = problem.residuals(params) / problem.weights
    columns = problem.components(params, amplitudes) / problem.weights
    if not (np.isfinite(target).all() and np.isfinite(columns).all() and target.any()):
        return None
    signs = np.where(upper <= 0, -1, np.where(lower >= 0, 1, np.sign(given)))[places]
    owned = [int(amplitudes[: part.amplitude].sum()) for part in parts]
    columns /= np.abs(columns).max(axis=1, keepdims=True) + 1e-300
    model = _Sum(parts, owned, origin, columns, signs, ((lower >= 0) | (upper <= 0))[places])
    users = np.nan_to_num([part.theta(given[part.shape]) for part in parts])
    size = np.abs(target).max()
    thetas, terms = _search(model, target / size, problem.weights, users, usual, limits)

    for i, j in 2 * list(combinations(range(len(parts)), 2)):
        a, b = owned[i], owned[j]
        alike = type(parts[i].model) is type(parts[j].model) and signs[a] == signs[b]
        alike &= (limits[:, i] == limits[:, j]).all() and np.allclose(columns[a], columns[b])
        if alike and (users[i] > users[j]) != (thetas[i] > thetas[j]):  # keep the user's order
            thetas[[i, j]], terms[[a, b]] = thetas[[j, i]], terms[[b, a]]
    params[shapes] = [part.value(theta) for part, theta in zip(parts, thetas, strict=True)]
    columns = problem.components(params, amplitudes) / problem.weights
    peaks = np.arange(len(terms)), np.abs(columns).argmax(axis=1)
    params[places] = np.where(terms[peaks] == 0, 0, size * terms[peaks] / columns[peaks])
    return problem.clip(params) if np.isfinite(params).all() else None


def _search(
    model: _Sum, target: Array, weights: Array, users: Array, usual: Array, limits: Array
) -> tuple[Array, Array]:
    """The best thetas, and the terms of the sum at each point."""
    rng, k = np.random.default_rng(0), len(users)
    count, edges = _STARTS * k, _edges(model.parts[0])
    rows = (edges[:-1] + edges[1:] - 1) // 2
    shares = rng.permuted(np.tile((np.arange(count) + 0.5) / count, (k, 1)), axis=1).T
    thetas = np.clip(np.vstack([users, usual[0] + shares * (usual[1] - usual[0])]), *limits)
    curve = np.zeros(len(target))
    faint = np.abs(model.columns[:, rows]).max(axis=1) < _SEEN  # a line between the bins' centres
    faint[model.owned] = False
    model = replace(model, columns=model.columns * ~faint[:, None])
    for done in range(_ROUNDS):
        offsets, errors = _binned(target - curve, weights, edges, first=not done)
        thetas, fits = _descend(model, thetas, limits, rows, curve[rows] + offsets, 1 / errors)
        # Between fits that the data cannot tell apart, take the user's signs, and then start.
        tie = _TIE * max(fits.cost.min() / len(rows), 1e-3)
        score = fits.cost + tie * (fits.amplitudes * model.signs < 0).sum(axis=1)
        score[0] -= tie
        best = int(score.argmin())
        found, terms = thetas[best].copy(), model.at(thetas[[best]], slice(None))[0][0]
        lengths = np.linalg.norm(terms[:, rows] / errors, axis=1) + 1e-300
        terms *= (fits.amplitudes[best] / lengths)[:, None]
        curve = terms.sum(axis=0)
        gain = np.sum((offsets / errors) ** 2) - fits.cost[best]  # over the last round's curve
        if done and gain < tie * fits.amplitudes.shape[1]:
            break
        # Half start again from the best, with one shape drawn anew: a faint part may be astray.
        again = 1 + np.argsort(score[1:])[count // 2 :]
        which = np.arange(len(again)) % k
        thetas[again] = found
        thetas[again, which] = rng.uniform(*usual[:, which])
    return found, terms


def _descend(model: _Sum, thetas: Array, limits: Array, *bins: Array) -> tuple[Array, _Fits]:
    """Levenberg-Marquardt steps from every start at once."""
    fits, damping = model.fit(thetas, *bins), np.full(len(thetas), 1e-3)
    identity = np.eye(thetas.shape[1])
    for _ in range(_STEPS):
        matrix = fits.matrix * (1 + damping[:, None, None] * identity) + _RIDGE * identity
        steps = np.nan_to_num(np.linalg.solve(matrix, fits.pull)[..., 0])
        moved = np.clip(thetas + np.clip(steps, -1, 1), *limits)
        trials = model.fit(moved, *bins)
        better = trials.cost < fits.cost
        # At the rate at which they move, can any of them still beat the best?
        reach = trials.cost - _STEPS * np.abs(fits.cost - trials.cost)
        settled = not (reach < fits.cost.min() * (1 - _TIE / len(bins[0]))).any()
        for kept, new in zip((thetas, *fits), (moved, *trials), strict=True):
            kept[better] = new[better]
        damping = np.where(better, damping / 10, np.maximum(10 * damping, 0.1))
        if settled:
            break
    return thetas, fits


def _edges(part: Continuum) -> Array:
    """Bins that share out both the points and the logarithm of x."""
    logs = np.log(part.axis) if part.thermal else part.axis
    if len(logs) <= _BINS:
        return np.arange(len(logs) + 1)
    way = np.append(0, np.cumsum(np.abs(np.diff(logs))))
    progress = np.linspace(0, 1, len(logs)) + way / (way[-1] or 1)
    inner = np.searchsorted(progress, np.linspace(0, progress[-1], _BINS + 1)[:-1])
    return np.unique(np.append(inner, len(logs)))


def _binned(residuals: Array, weights: Array, edges: Array, first: bool) -> tuple[Array, Array]:
    """The median of each bin and its error, which is large where the bin holds a feature."""
    counts = np.diff(edges)
    bins = np.repeat(np.arange(len(counts)), counts)

    def medians(values: Array) -> Array:
        ordered = values[np.lexsort([values, bins])]
        return (ordered[edges[:-1] + (counts - 1) // 2] + ordered[edges[:-1] + counts // 2]) / 2

    offsets = medians(residuals)
    scatter = medians(np.abs(residuals - offsets[bins]))
    given = counts / np.add.reduceat(weights, edges[:-1])  # a point's error, up to a factor
    typical = np.median(np.abs(residuals * weights)) * given  # for bins too small to show scatter
    errors = np.hypot(scatter, typical / np.sqrt(counts)) / np.sqrt(counts) / QUARTILE
    if (usual := np.median(scatter / given)) > 0:
        # More than the usual scatter is a line rather than noise, and does not average away.
        errors *= np.maximum(scatter / given / usual, 1)
    if not first:
        errors = np.hypot(errors, offsets / 3)
    return offsets, np.maximum(errors, 1e-12)
