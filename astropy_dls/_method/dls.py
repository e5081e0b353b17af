"""The method from end to end: choose a subset, guard it, refine it, and estimate the errors."""

import numpy as np

from .errors import calibrated_scale, paper_errors
from .problems.design import Array
from .problems.noise import CORE, core_sigma, noise_floor
from .problems.problem import Problem
from .problems.sample import Sample
from .problems.solution import Solution
from .published.choice import Choice, Settings, choose
from .refinement.refine import refine
from .safeguard.rescue import safeguard
from .stages import Staged


def solve_dls(
    problem: Problem, start: Array, sample: Sample, settings: Settings
) -> Staged[tuple[Solution, Choice]]:
    choice = choose(problem, start, sample, settings)
    notes, doubts = _remarks(choice, sample, settings)
    failure = _cut_short(choice, settings)
    yield
    if settings.safeguard:
        choice = safeguard(problem, start, sample, settings, choice)
    if choice.doubt:
        doubts.append(choice.doubt)
    if choice.rescue:
        notes = [f"the published answer was replaced and the fit rescued, as {choice.rescue}"]
    yield

    params, used, subset, m = choice.params, choice.close, choice.subset, len(start)
    residuals = problem.residuals(params)[choice.noisy]
    floor = noise_floor(sample.resolution(settings.resolution, used))
    exact = choice.width == 0 and not _on_grid(residuals, floor)
    sigma = 0.0 if exact else core_sigma(residuals, choice.width, m, floor)
    refined = settings.refine and not exact
    if refined:
        params, used, subset, sigma = refine(problem, sample, choice, sigma, floor, settings.side)
        yield

    fit = subset.fit(params)
    residuals, jacobian = problem.residuals(fit.params), subset.jacobian(fit.params)
    if exact or not (settings.calibrated or refined):
        weighted = sample.weights is not None
        sigma, scale = paper_errors(choice.width, settings.k, weighted, settings.resolution)
    elif not settings.calibrated:
        scale = sigma
    else:
        core = np.abs(residuals[choice.noisy]) <= CORE * sigma
        n_core = max(int(np.count_nonzero(core)), len(subset))
        k = None if refined or choice.whole else settings.k
        scale = calibrated_scale(sigma, k, len(subset), n_core, m)
    if choice.held is not None:  # a profile that does not fit is an error too
        scale = max(scale, float(np.sqrt(np.mean(residuals[choice.held] ** 2))))
    if np.isnan(scale):
        notes.append("without a resolution or weights there are no errors")

    solution = Solution(fit.params, used, residuals, jacobian, sigma, scale)
    solution.failure, solution.notes, solution.doubts = fit.failure or failure, notes, doubts
    return solution, choice


def _on_grid(residuals: Array, floor: float) -> bool:
    """Whether many points are just a step of the resolution off an exact fit, as noise would be."""
    distances = np.abs(residuals) / floor
    return bool(np.mean((distances > 1) & (distances < CORE)) > 0.05)


def _cut_short(choice: Choice, settings: Settings) -> str:
    """Why the collection ended while a denser subset was still possible, if it did."""
    collection = choice.collection
    if settings.k == 2:  # the density cannot exceed the size
        open_ended = collection.size[-1] > choice.density[choice.best]
    else:
        open_ended = 2 * collection.size[-1] > collection.size[choice.best]
    if collection.failure and open_ended:
        return f"the engine failed after the subset of {collection.size[-1]}: {collection.failure}"
    return ""


def _remarks(choice: Choice, sample: Sample, settings: Settings) -> tuple[list[str], list[str]]:
    notes, doubts = [], []
    if choice.width == 0:
        notes.append("the close points lie exactly on the curve (the indefinite case)")
    if choice.collection.indefinite and settings.k > 2 and settings.resolution is None:
        taken = f"their step, {sample.quantum:g}" if sample.quantum else "that of float64"
        if choice.width == 0 and len(choice.density) > 1:
            doubts.append(
                "some points lie exactly on the curve, and for k > 2 their density needs the "
                f"resolution of the data; it was taken to be {taken}, so set resolution="
            )
    return notes, doubts
