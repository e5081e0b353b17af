"""First guesses: amplitudes that suit the data, whatever scale the model came with."""

from collections.abc import Iterator

import numpy as np
from astropy.modeling.functional_models import Gaussian1D, Lorentz1D, Moffat1D
from astropy.modeling.physical_models import BlackBody

from ..._core.problems import Array, CurveProblem, Design
from ..._spline.noise import pixel_noise
from ..compat import private
from ..data import Axes
from ..tree import ARITHMETIC, Node
from ..units.blackbody import quantum
from .continua import KINDS, Continuum, continua, in_a_sum
from .sums import search_sum

# Temperatures to try, in units of h nu / k in the middle of the data: from Wien to Rayleigh-Jeans.
_TEMPERATURES = np.geomspace(0.02, 10, 7)
_WIDTHS = 8  # tried for a line, from a pixel to the whole range
_SEEN = 3  # in sigma: a median of three points that stands out this far is no noise
_REWEIGHTINGS = 3  # enough to free the amplitudes from the pull of a few huge outliers
_BETTER = 0.9  # a guess replaces the user's only if it cuts the absolute residuals to this share


def first_guess(
    problem: CurveProblem, given: Array, root: Node, varied: Array, axes: Axes
) -> Array:
    """The given parameters, or ones that fit better."""
    best, misfit = given, _misfit(problem, given)
    shapes = np.where(np.isfinite(best), best, 0.0)
    searches = list(_shapes_to_try(problem, root, varied, axes))
    for index, values in searches:
        if not (misfit < np.inf and len(values) == len(_TEMPERATURES)):
            shapes[index] = values[len(values) // 2]
    parts, tame = _summands(root, varied, axes), shapes.copy()
    for part in parts:  # a black body that is far too cold shows no amplitude
        tame[part.shape] = part.value(part.usual.mean())
    amplitudes = problem.amplitudes(problem.clip(tame))

    parts = [part for part in parts if amplitudes[part.amplitude]]
    summed = search_sum(problem, given, problem.clip(tame), amplitudes, parts) if parts else None
    if summed is not None:
        lines = amplitudes & of_lines(root)[varied]  # the search saw little of those
        summed = _with_amplitudes(problem, summed, lines)
        if (found := _misfit(problem, summed)) < misfit:
            best, shapes, misfit = summed, summed, found
        searched = [part.shape for part in parts]
        searches = [(index, values) for index, values in searches if index not in searched]

    least = _BETTER * misfit
    for index, values in [(0, shapes[:1].copy()), *searches]:
        for value in values:
            trial = shapes.copy()
            trial[index] = value
            trial = _with_amplitudes(problem, problem.clip(trial), amplitudes)
            if (misfit := _misfit(problem, trial)) < least:
                best, shapes, least = trial, trial, misfit
    return best


def _summands(root: Node, varied: Array, axes: Axes) -> list[Continuum]:
    """The continua to search together. A tie would let one shape bend another's curve."""
    leaves = private.leaves(root.model)
    if any(any(leaf.tied.values()) for leaf in leaves if isinstance(leaf, KINDS)):
        return []
    parts = continua(root, varied, axes.inputs) if root.children else []
    return [p for p in parts if p.amplitude is not None] if in_a_sum(root, parts) else []


def of_lines(root: Node) -> Array:
    """Which parameter values belong neither to a continuum nor to a polynomial."""
    if root.children:
        return np.concatenate([of_lines(child) for child in root.children])
    return np.full(root.size, not (root.model.linear or isinstance(root.model, KINDS)))


def _misfit(problem: CurveProblem, params: Array) -> float:
    total = float(np.abs(problem.residuals(params)).sum())
    return total if np.isfinite(total) else np.inf


def _shapes_to_try(
    problem: CurveProblem, root: Node, varied: Array, axes: Axes
) -> Iterator[tuple[int, Array]]:
    """Values to try for parameters that may be too far off for an engine to find its way."""
    place = np.cumsum(varied) - 1
    for node, where in root.terms(ARITHMETIC):
        model, first = node.model, where.start
        if isinstance(model, BlackBody) and varied[first]:
            unit = axes.units[0] or model.input_units["x"]
            yield place[first], _TEMPERATURES * quantum(np.median(axes.inputs[0]), unit)
        elif isinstance(model, (Gaussian1D, Lorentz1D, Moffat1D)) and varied[where][1:3].all():
            if tuple(model.parameters[1:3]) != (0, 1):
                continue
            x, y = node.convert(problem.inputs)[0], problem.values  # it was left at its defaults
            if np.ptp(x) == 0:
                continue
            heights = np.abs(np.median([y[:-2], y[1:-1], y[2:]], axis=0) - np.median(y))
            # The defaults may also be a true guess, if they can be resolved and a line is there.
            there = heights[np.abs(x[1:-1]).argmin()] > _SEEN * pixel_noise(y)
            if not (there and 1 < np.ptp(x) < len(x) and root.children):
                yield place[first + 1], x[[1 + heights.argmax()]]
                yield place[first + 2], np.ptp(x) * np.geomspace(1 / len(x), 0.5, _WIDTHS)


def _with_amplitudes(problem: CurveProblem, params: Array, amplitudes: Array) -> Array:
    """Solve for the amplitudes, roughly by least absolute deviations."""
    if not amplitudes.any():
        return params
    params = np.where(amplitudes, 0.0, params)
    target, columns = problem.residuals(params), problem.components(params, amplitudes)
    if not (np.isfinite(target).all() and np.isfinite(columns).all()):
        return params
    params[amplitudes] = Design.from_columns(columns).solve_absolute(target, _REWEIGHTINGS, 0.5)
    return problem.clip(params)
