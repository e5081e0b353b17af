"""The continua of all the orders, as one generalised least-squares problem.

The unknowns are the logarithms of each order's continuum at some places along it. Three kinds of
equation hold them:

1. Each is near the order's own fit, within that fit's error. Where a broad line has drawn that fit
   away, the error is as large as the line.
2. Where two orders overlap they see one spectrum, so their normalised fluxes agree.
3. The blaze changes slowly with the order: its second differences are as small as they are seen to
   be. Each order's level and tilt are as free as those are seen to be.

The variances are found by iteration, so a blaze that jumps, or a bad overlap, loses its weight.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack
from scipy.ndimage import binary_dilation, gaussian_filter1d

from ..._core.problems import CORE, Array
from .families import FEWEST, Family

PLACES = np.linspace(0, 1, 49)  # along an order, from its shortest wavelength
_TILT = PLACES - 0.5
_ROUNDS = 10
_APART = np.abs(PLACES - PLACES[:, None])
CORRELATED = 0.15  # of an order: the length over which the errors of its curve go together
# Correlations along an order: of a line, and of a fit's errors or a blaze's changes.
_ROUGH = np.exp(-_APART / CORRELATED)
_SMOOTH = 0.85 * np.exp(-0.5 * (_APART / CORRELATED) ** 2) + 0.15 * _ROUGH
_LEAST_CHANGE = 0.1  # of the scatter of the fits' second differences: the blaze's is no less
_OWN_TILT = 2.0  # in its errors: how far a fit's own error tilts it, from end to end
_OVERLAP_ERROR = 0.002  # beyond the noise, from scattered light and the edges of the detector
_LINE, _WINGS = 3.5, 2.0  # the error under a line, over its depth there and nearby
_REACH = 0.2  # of an order: the half width of those wings
_EMISSION = 6.0  # times the usual departure of an order: an emission line lifts a fit by more
_INNER = np.abs(_TILT) < 0.4  # where that is judged: at its ends a blaze may do anything
_DRAWN, _FAR_DRAWN = 0.7, 3  # in errors: a line draws a fit farther than this; at first, than that
_BRIDGED = 1.2  # Where a fit bridges a line, its wings are those of one so many errors deep.
_ALIKE = 0.04  # of the flux: where shapes differ by more than this, a departure need be no line
_DEEPEST = 0.4  # in the median over an order: no line is as deep, but a filter's notch may be
_CLEANEST = 0.3  # of the trios of orders: at least so many tell how fast the blaze changes
_NEAR = 7  # orders: one line reaches no more than three of them
_LOCAL = 0.7  # of the scatter among those: the rest may be from lines that are not yet found
_USUAL = 1.2  # in sigma: a larger change of the blaze is a jump, and sets its own variance
_DRAWS = 32  # from the posterior, for its errors


class Overlap(NamedTuple):
    """The logarithm of one order's normalised flux over another's, in parts of their overlap."""

    orders: tuple[int, int]
    means: tuple[Array, Array]  # for each order, the weights of its places in each part
    ratios: Array
    variances: Array


class Joint(NamedTuple):
    """A row for each order, and a column for each place."""

    curves: Array
    errors: Array
    lines: Array  # how far the order's own fit was taken to be drawn away


class _BlazeTerm(NamedTuple):
    """An equation of the third kind."""

    orders: Array  # three neighbours
    factors: Array  # of their second difference
    shape: Array  # its usual size at each place, less the level
    level: float  # and those of the level and the tilt
    tilt: float


def fit_orders(
    own: Array, errors: Array, waves: Array, families: Sequence[Family],
    overlaps: Sequence[Overlap], held: Array, side: int,
) -> Joint:  # fmt: skip
    """The orders are sorted by their ``waves``. Those that are ``held`` stay as they are."""
    # A fit's error grows under a line. This is no more than a few times what it would be without.
    profile = np.median(errors, axis=0)
    clear = np.minimum(errors, CORE * profile * np.quantile(errors / profile, 0.2, axis=1)[:, None])
    rest, usual = np.zeros_like(own), errors.copy()
    for members, _ in families:
        rest[members] = _departures(_remove_tilts(own[members], errors[members]))
        usual[members] = np.hypot(errors[members], _scatter(rest[members]))
        rest[members] *= np.median(np.abs(_departures(own[members]))) < _ALIKE
    sign, emitting = side or -1, np.zeros((len(own), 1), bool)
    base = np.quantile((sign * rest)[:, _INNER], 0.1, axis=1, keepdims=True)
    change, lines = np.zeros_like(own), sign * rest - base
    if not side:
        excess = np.abs(rest) - _FAR_DRAWN * usual
        emitting, lifted = _emission(own, errors, excess, families, overlaps)
        # Such a line may have a trough beside it, so it draws a fit both ways.
        lines = np.where(emitting, np.abs(lifted), lines)
    lines = np.maximum(lines - _FAR_DRAWN * usual, 0)
    bridged = _BRIDGED * (errors - clear) * (errors < 1)
    small = np.where(held[:, None], 1e-6, errors)
    for round_ in range(_ROUNDS):
        lines = _drop_edge_losses(lines, waves)
        spread = np.where(held[:, None], 0, _with_wings(np.maximum(lines, bridged), waves))
        bends = [b for f in families for b in _blaze_terms(own, own + change, errors, lines, f)]
        change, factor = _solve(own, small, spread, bends, overlaps, change if round_ else None)
        lines = np.maximum(np.where(emitting, np.abs(change), -sign * change) - _DRAWN * clear, 0)

    if (notched := binary_dilation(np.median(change, axis=1) > _DEEPEST) & ~held).any():
        kept = (Family(*np.array(family)[:, ~notched[family.members]]) for family in families)
        others = [Family(m.astype(int), numbers) for m, numbers in kept if len(m) >= FEWEST]
        return fit_orders(own, errors, waves, others, overlaps, held | notched, side)
    noise = np.random.default_rng(0).normal(size=(own.size, _DRAWS))
    draws = lapack.dtbtrs(factor, noise, "L", "T")[0].reshape(*own.shape, -1)
    variance = gaussian_filter1d(np.mean(draws**2, axis=2), 2.0)
    common = np.minimum(profile, errors)  # unresolved lines lift all alike
    return Joint(own + change, np.sqrt(variance + common**2 / 2), lines)


def _emission(
    own: Array, errors: Array, excess: Array, families: Sequence[Family],
    overlaps: Sequence[Overlap],
) -> tuple[Array, Array]:  # fmt: skip
    """Whether an emission line has lifted each order's fit; and how far they all seem lifted.

    The orders whose shapes have an ``excess`` are set free, to go where the others put them. A
    fit with a huge error has cut under such a line instead, whose wings lift its neighbours.
    """
    free = np.broadcast_to(excess.max(axis=1, keepdims=True).clip(0), own.shape)
    bends = [b for family in families for b in _blaze_terms(own, own, errors, free, family)]
    lifted = -_solve(own, errors, _LINE * free, bends, overlaps, None)[0]
    height = np.cbrt(np.mean(lifted[:, _INNER] ** 3, axis=1))
    error = np.median(errors, axis=1)
    usual = np.maximum(np.median(_nearest(error), axis=0), np.median(np.abs(height)))
    least = np.maximum(_EMISSION * usual, 2 * _ALIKE)
    return ((height > least) | binary_dilation(error > least))[:, None], lifted


def _blaze_terms(
    own: Array, curves: Array, errors: Array, lines: Array, family: Family
) -> list[_BlazeTerm]:
    """How fast the blaze changes: in all the ``own`` fits, or if more, in the nearby ``curves``."""
    trios = sliding_window_view(family.members, 3)
    before, after = (steps := np.diff(family.numbers))[:-1], steps[1:]
    factors = np.c_[after, -before - after, before] * (2 / (before + after))[:, None]
    differences = np.einsum("ij,ijk->ik", factors, own[trios])
    drawn = lines[trios].mean(axis=(1, 2))  # only the trios that lines have left alone tell
    now = np.einsum("ij,ijk->ik", factors, curves[trios])
    nearby = _LOCAL * _scatter(_nearest(now - np.median(now, axis=1, keepdims=True)))
    differences = differences[drawn <= max(np.quantile(drawn, _CLEANEST), np.median(errors) / 2)]
    tilts = _slopes(differences)
    tilt = max(np.mean(tilts**2) - 6 * (_OWN_TILT * np.median(errors)) ** 2, 0) ** 0.5
    differences -= tilts.clip(-CORE * tilt, CORE * tilt)[:, None] * _TILT
    differences -= (levels := np.median(differences, axis=1, keepdims=True))
    level = float(np.hypot(np.abs(levels).max(), np.median(errors)))
    shape = gaussian_filter1d(np.maximum(_scatter(differences), nearby), 4.0)
    # Half of a fit's variance is taken to be its own. A second difference has six times that.
    noise = 3 * np.median(errors[family.members], axis=0) ** 2
    shape = np.sqrt(np.maximum(shape**2 - noise, (_LEAST_CHANGE * shape) ** 2)) + 1e-5
    return [_BlazeTerm(*trio, level, tilt) for trio in zip(trios, factors, shape, strict=True)]


def _scatter(values: Array) -> Array:
    """Their sigma along the first axis, from a quantile that lines seldom reach."""
    return np.quantile(np.abs(values), 0.4, axis=0) / 0.524


def _slopes(rows: Array) -> Array:
    """The median slope between places half an order apart (Theil's estimator)."""
    half = len(PLACES) // 2
    return np.median(rows[:, -half:] - rows[:, :half], axis=1) / PLACES[-half]


def _remove_tilts(own: Array, errors: Array) -> Array:
    """Less the tilts that the orders have by chance, as from the losses at a slit."""
    slopes = _slopes(_departures(own))
    sigma = max(_scatter(np.diff(slopes)) ** 2 / 2 - (_OWN_TILT * np.median(errors)) ** 2, 0) ** 0.5
    return own - slopes.clip(-CORE * sigma, CORE * sigma)[:, None] * _TILT


def _departures(own: Array) -> Array:
    """From the median shape of the nearest orders, up to a level."""
    shapes = own - np.median(own, axis=1, keepdims=True)
    return shapes - np.median(_nearest(shapes), axis=0)


def _nearest(rows: Array) -> Array:
    """The rows about each row, along a new first axis."""
    count = min(_NEAR, len(rows))
    firsts = np.clip(np.arange(len(rows)) - count // 2, 0, len(rows) - count)
    return rows[firsts + np.arange(count)[:, None]]


def _drop_edge_losses(lines: Array, waves: Array) -> Array:
    """Less what only deepens towards an order's end, as the losses at a detector's edge do.

    That is a line's wing only as far as its core is in the order, or the next order has it too.
    """
    ramps = np.array([np.minimum.accumulate(lines[:, ::way], 1)[:, ::way] for way in (1, -1)])
    seen = np.zeros((2, len(lines)))
    for low, high in pairwise(range(len(lines))):
        seen[0, high] = np.interp(waves[high, 0], waves[low], lines[low])
        seen[1, low] = np.interp(waves[low, -1], waves[high], lines[high])
    seen = np.maximum(seen, (lines - ramps.max(axis=0)).max(axis=1))
    return lines - (ramps - _LINE * seen[..., None]).clip(0).max(axis=0)


def _with_wings(lines: Array, waves: Array) -> Array:
    """The error that lines give to the fits. Their wings reach into the next orders."""
    spread = _LINE * lines
    for order in np.flatnonzero(lines.max(axis=1) > 0):
        near = slice(max(order - 4, 0), order + 5)
        apart = (waves[near, :, None] - waves[order]) / np.ptp(waves[order])
        wings = _WINGS * np.mean(lines[order] / (1 + (apart / _REACH) ** 2), axis=2)
        spread[near] = np.maximum(spread[near], wings)
    return spread


def _solve(
    own: Array, errors: Array, spread: Array, bends: Sequence[_BlazeTerm],
    overlaps: Sequence[Overlap], last: Array | None,
) -> tuple[Array, Array]:  # fmt: skip
    """The changes to the orders' own fits, and the Cholesky factor of the normal matrix.

    The ``last`` changes give the equations their weights.
    """
    size, pull = len(PLACES), np.zeros_like(own)
    reach = max([np.ptp(b.orders) for b in bends] + [np.ptp(o.orders) for o in overlaps], default=0)
    blocks = np.zeros((len(own), reach + 2, size, size))  # of the normal matrix, from the diagonal
    covariance = errors[:, :, None] * _SMOOTH * errors[:, None]
    blocks[:, 0] = np.linalg.inv(covariance + spread[:, :, None] * _ROUGH * spread[:, None])

    def add(orders: Sequence[int], rows: Sequence[Array], target: Array) -> None:
        for i, left in zip(orders, rows, strict=True):
            pull[i] += target @ left
            for j, right in zip(orders, rows, strict=True):
                if j >= i:
                    blocks[i, j - i] += right.T @ left

    for orders, factors, shape, level, tilt in bends:
        if last is None:
            level = 1.0
        else:
            bend = factors @ (own + last)[orders]
            level = max(level, abs(bend.mean()))
            seen = gaussian_filter1d((bend - bend.mean()) ** 2, 6.0) ** 0.5
            shape = np.maximum(shape, seen / _USUAL)
        root = np.linalg.cholesky(
            level**2 + tilt**2 * np.outer(_TILT, _TILT) + shape[:, None] * _SMOOTH * shape
        )
        whitening = lapack.dtrtri(root, lower=True)[0]
        add(list(orders), factors[:, None, None] * whitening, -whitening @ (factors @ own[orders]))
    for (i, j), (first, second), ratios, variances in overlaps:
        off = 0 if last is None else ratios - first @ last[i] + second @ last[j]
        weights = (variances + _OVERLAP_ERROR**2 + (off / 3) ** 2) ** -0.5
        add((i, j), (first * weights[:, None], -second * weights[:, None]), ratios * weights)

    below, column = np.ogrid[: (reach + 1) * size, :size]
    band = blocks.reshape(len(own), -1, size)[:, below + column, column]
    factor = cholesky_banded(np.hstack(list(band)), lower=True, check_finite=False)
    return cho_solve_banded((factor, True), pull.ravel()).reshape(own.shape), factor
