"""The paper's procedure (Sect. 2), one engine call for every refit."""

import numpy as np

from ..problems import Array, Problem
from .collection import EXACT_ROUNDINGS, SPARE_POINTS, TIE, TIE_ROUNDINGS, Collection, exact_row


def peel_plain(problem: Problem, params: Array, removal: float) -> Collection:
    """Remove layer after layer of the farthest points."""
    inside = np.arange(len(problem))
    layer = np.zeros(len(problem), dtype=np.intc)
    rows: list[tuple[float, float, float]] = []
    guesses = {0: params}
    threshold, failure = np.inf, ""

    while len(inside) >= len(params) + SPARE_POINTS:
        subset = problem.take(inside)
        fit = subset.fit(params)
        if fit.crashed:
            failure = fit.failure
            break
        params = fit.params
        distances = np.abs(subset.residuals(params))
        width = distances.max()

        if width < threshold:  # the last layer is off, so this is the next subset
            layer[inside] = len(rows)
            guesses[len(rows)] = params
            rounding = subset.rounding(params, subset.jacobian(params))
            if width <= EXACT_ROUNDINGS * rounding:
                rows.append(exact_row(len(inside)))
                break
            rows.append((len(inside), width, np.sum((distances / width) ** 2)))
            threshold = removal * (1 - TIE) * width - TIE_ROUNDINGS * rounding

        inside = inside[distances < threshold]

    return Collection.from_rows(layer, np.array(rows), guesses, failure)
