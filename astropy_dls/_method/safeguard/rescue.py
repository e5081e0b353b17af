"""Keep the published answer unless it has clearly failed; then find a better one."""

from dataclasses import replace

import numpy as np

from ..problems.design import Array
from ..problems.gaussian import best_width, share_within
from ..problems.noise import CORE, LEAST_SHARE, core_sigma, noise_floor
from ..problems.nonlinear import CurveProblem
from ..problems.orthogonal import OrthogonalProblem
from ..problems.problem import Problem
from ..problems.sample import Sample
from ..published.choice import Choice, Settings, choose, densities, peel
from ..published.collection import SPARE_POINTS, TIE, Collection
from .cores import better_core, whole_core
from .lines import has_collapsed, lost_lines
from .piles import could_be_padding, is_padding, piles_in
from .tipping import untipped

_CAPTURED = 0.1  # padding has captured the fit if it is this share of the close points
_COARSE = 0.3  # in sigma: peeling locks on to a grid with a step larger than this
_CHANCE = 0.6  # of the points expected in the best subset: with fewer it is a chance alignment


def safeguard(
    problem: Problem, start: Array, sample: Sample, settings: Settings, choice: Choice
) -> Choice:
    unpiled = _without_piles(problem, start, sample, settings, choice)
    if unpiled is not None:
        return unpiled
    floor = noise_floor(sample.resolution(settings.resolution, choice.close))
    if choice.width == 0 and 2 * choice.close.sum() >= len(problem):
        return choice  # nothing beats an exact fit to most of the points

    if settings.k > 2:
        choice = _not_by_chance(problem, choice, floor, settings.k)
    core = better_core(problem, sample, choice, start, floor)
    if core is not None and (found := whole_core(problem, core.params, core.sigma)) is not None:
        why = "a tighter group of points, or another curve, explains the data far better"
        choice = _adopt(problem, sample, settings, choice, *found, why)

    if sample.quantum and not choice.whole:
        choice = _off_the_grid(problem, sample, settings, choice, floor)

    if isinstance(problem, OrthogonalProblem):
        sigma = choice.sigma(problem, floor)
        upright = problem.upright(choice.params)
        if better := untipped(problem, upright, start, sample, choice.params, sigma):
            why = "outliers had tipped the curve until they passed for errors in x"
            choice = _adopt(problem, sample, settings, choice, better.params, better.close, why)

    if isinstance(problem, CurveProblem) and (amplitudes := problem.amplitudes(start)).any():
        lines = lost_lines(problem, amplitudes, choice.params, start, choice.sigma(problem, floor))
        if lines is not None:
            why = "it had peeled away a line of the model, which misfits or has a spike on it"
            choice = _adopt(problem, sample, settings, choice, lines.params, lines.used, why)
            choice = replace(choice, held=lines.used & lines.body)
        if has_collapsed(problem, amplitudes, choice.params, start):
            doubt = (
                "a line has shrunk to one or two points, perhaps a spike; bound or tie its width"
            )
            choice = replace(choice, doubt=doubt)
    return choice


def _without_piles(
    problem: Problem, start: Array, sample: Sample, settings: Settings, choice: Choice
) -> Choice | None:
    """Padding and saturation give many equal values, which no noise could be as dense as."""
    piles = piles_in(sample)
    if not piles.size:
        return None
    piled = np.isin(sample.values, piles)
    rows = np.flatnonzero(~piled)
    bulk = np.count_nonzero(sample.values == piles[0]) >= len(rows)
    if len(rows) <= len(start) + SPARE_POINTS or (bulk and not could_be_padding(piled, len(rows))):
        return None
    rest, points = problem.take(rows), sample.take(rows)
    other = safeguard(rest, start, points, settings, choose(rest, start, points, settings))
    near = CORE * other.width + sample.resolution(settings.resolution, piled)
    padding = is_padding(piles[0], piled, points, rest.residuals(other.params), near)
    if bulk and not padding:
        return None  # they are the data
    followed = piled & choice.close
    captured = padding and (other.rescue or followed.sum() > _CAPTURED * choice.close.sum())
    strays = np.abs(problem.residuals(other.params)[followed]) > near
    if not (captured or strays.sum() > len(strays) / 2):
        # They did no harm, or lie on the curve after all. The rest has been checked on its own.
        return replace(choice, padding=piled) if padding else None
    why = f"it had followed a plateau or padding (the value {piles[0]:g})"
    close, held = np.zeros_like(piled), np.zeros_like(piled)
    close[rows], held[rows] = other.close, False if other.held is None else other.held
    adopted = _adopt(problem, sample, settings, choice, other.params, close, why)
    adopted = replace(
        adopted, held=None if other.held is None else held, whole=other.whole, doubt=other.doubt
    )
    return replace(adopted, padding=piled) if padding else adopted


def _off_the_grid(
    problem: Problem, sample: Sample, settings: Settings, choice: Choice, floor: float
) -> Choice:
    """On coarse counts the densest subset is a few whole levels, and that flattens any slope."""
    sigma = choice.sigma(problem, floor)
    if sample.resolution(None, choice.close) < _COARSE * sigma:
        return choice
    found = whole_core(problem, choice.params, sigma)
    why = "the values lie on a coarse grid, which peeling locks on to"
    return choice if found is None else _adopt(problem, sample, settings, choice, *found, why)


def _not_by_chance(problem: Problem, choice: Choice, floor: float, k: float) -> Choice:
    m, size = len(choice.params), choice.collection.size
    residuals = problem.residuals(choice.params)
    core = np.abs(residuals) <= CORE * core_sigma(residuals, choice.width, m, floor)
    expected = max(share_within(best_width(k)), LEAST_SHARE / _CHANCE) * (core.sum() - m)
    if size[choice.best] - m >= _CHANCE * expected:
        return choice
    best = int(np.argmin(np.abs(size - m - expected)))
    why = f"its {size[choice.best]} points had lined up by chance"
    return choice if best == choice.best else replace(choice.moved(problem, best), rescue=why)


def _adopt(
    problem: Problem,
    sample: Sample,
    settings: Settings,
    published: Choice,
    params: Array,
    close: Array,
    why: str,
) -> Choice:
    """Make some points the best subset: of the same collection if it has them, or a new one."""
    old = published.collection
    best = int(np.argmin(np.abs(old.size - close.sum())))
    if np.array_equal(old.members(best), close):
        distances = np.abs(problem.residuals(params)[close])
        best = max(best, int(np.argmax(old.width <= distances.max() * (1 + 10 * TIE))))
        return (
            published
            if best == published.best
            else replace(published.moved(problem, best), rescue=why, whole=True)
        )
    subset = problem.take(np.flatnonzero(close))
    new = peel(subset, params, settings, to_beat=np.inf)  # its first subset is the choice
    layer = np.zeros_like(old.layer)
    layer[close] = new.layer + 1
    rows = np.vstack([[old.size[0], old.width[0], old.spread[0]], new.rows])
    tail = new.tail and (np.flatnonzero(close)[new.tail[0]], new.tail[1])
    guesses = {0: old.guess(0)} | {index + 1: guess for index, guess in new.guesses.items()}
    collection = Collection.from_rows(layer, rows, guesses, tail=tail)
    density = densities(collection, sample, settings)
    return Choice(collection, density, 1, subset, new.guess(0), why, whole=True)
