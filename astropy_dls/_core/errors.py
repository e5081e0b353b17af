"""The noise, and the factor on the least-squares errors of the points used."""

import numpy as np

from .problems import CORE, Array, Design, Sample, best_width, share_within, squares_within

# The paper keeps given errors if the noise that it finds is within this range of them.
_PLAUSIBLE = 0.5, 1.5
# Both from simulations of Gaussian noise, 15 to 3,000 points and 2 to 5 parameters. Peeling loses
# less efficiency in small samples, by this times sqrt(m / n) of the loss...
_SMALL_SAMPLE = 0.9
# ...and the variance grows by this over the degrees of freedom, as the noise is itself estimated.
_STUDENT, _STUDENT_PER_PARAM = 1.5, 0.7
# In standard errors: the correlation of neighbours that counts, and then that of farther points.
_CORRELATED, _STILL_CORRELATED = 2.5, 1.0
_STRETCHES, _STRETCH = 16, 2000  # of long data, so many stretches of so many points are enough
_LONGEST_LAG = 1 / 8  # of a row
_MOST_LEVERAGE = 0.75  # a point with more would multiply its variance by over 16


def paper_errors(
    width: float, k: float, weighted: bool, resolution: float | None
) -> tuple[float, float]:
    """The noise and the error scale of the paper's Sect. 4."""
    sigma = width / best_width(k)
    if width == 0:
        return (sigma, 1.0) if weighted else (resolution or sigma, resolution or np.nan)
    return sigma, 1.0 if weighted and _PLAUSIBLE[0] <= sigma <= _PLAUSIBLE[1] else sigma


def calibrated_scale(sigma: float, k: float | None, n_used: int, n_core: int, m: int) -> float:
    """The error scale that allows for the fit having chosen its own points.

    ``k`` is None if they are the whole core.
    """
    efficiency = squares_within(CORE if k is None else best_width(k))
    if k is not None:
        efficiency += (1 - efficiency) * min(_SMALL_SAMPLE * np.sqrt(m / n_core), 1)
    student = 1 + (_STUDENT + _STUDENT_PER_PARAM * m) / max(n_core - m, 1)
    share = share_within(CORE) if k is None else n_used / n_core
    return float(sigma * np.sqrt(student * share / efficiency))


def correlation_length(residuals: Array, weights: Array, sample: Sample) -> float:
    """The variance of a long sum of the weighted residuals, over that if they were independent.

    That is 1 plus twice their correlations, for as many lags as those are significant.
    """
    values, length = residuals * weights, 1.0
    values = values / (np.abs(values).max() or 1)
    for order, row in sample.neighbours:
        sequence, found, lag = values[order], 0.0, 1
        if len(sequence) > 2 * _STRETCHES * _STRETCH:
            parts = sequence[: len(sequence) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1)
            sequence, row = parts[:, :_STRETCH].ravel(), min(row, _STRETCH)
        total = sequence @ sequence
        while lag < row * _LONGEST_LAG:
            products = sequence[lag:] * sequence[:-lag]
            needed = _CORRELATED if lag == 1 else _STILL_CORRELATED
            if not products.sum() > needed * np.sqrt(products @ products):
                break
            step = lag // 4 + 1  # far lags stand for their neighbours
            found, lag = found + step * products.sum() / total, lag + step
        length *= 1 + 2 * found
    return float(length)


def sandwich(jacobian: Design, z: Array, local: Array, length: float) -> Array:
    """The root of the covariance of the whitened parameters, where least squares would have 1.

    ``z`` is the residuals in sigma. The ``local`` points have a variance of their own, which comes
    from those (the HC3 form of Huber and White's estimator). The noise is correlated over
    ``length`` points, which matters less to a narrower line.
    """
    basis = jacobian.whitening.T @ jacobian.columns()
    leverage = np.minimum(np.sum(basis**2, axis=0), _MOST_LEVERAGE)
    scores = basis * np.where(local, np.abs(z) / (1 - leverage), 1)
    middle = np.zeros((len(basis),) * 2)
    totals, whole = np.cumsum(np.pad(scores, [(0, 0), (int(length) + 1,) * 2]), axis=1), int(length)
    for width, share in (whole, whole + 1 - length), (whole + 1, length - whole):
        sums = totals[:, width:] - totals[:, :-width]  # Bartlett's kernel
        middle += share / width * sums @ sums.T
    variances, directions = np.linalg.eigh(middle)
    return directions * np.sqrt(np.maximum(variances, 1))
