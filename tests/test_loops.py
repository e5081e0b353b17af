"""The compiled loops against NumPy, SciPy, or the same thing written out slowly."""

from itertools import groupby, pairwise, product

import numpy as np
import pytest
from astropy.utils import minversion
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.interpolate import BSpline, make_interp_spline

from astropy_dls._method.problems import _sums
from astropy_dls._method.problems.design import Design
from astropy_dls._method.problems.splines import all_knots, spline_design
from astropy_dls._method.refinement import _runs
from astropy_dls._smooth import _loops, summaries
from astropy_dls._smooth.cells import Cells
from astropy_dls._smooth.chain import Chain
from astropy_dls._smooth.spline import _through

rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(rng=rngs, n=st.integers(1, 60), size=st.integers(1, 90))
def test_windows(rng, n, size):
    values = rng.normal(size=(2, 3, n)).round(1)  # with ties
    assert_allclose(
        summaries.box_mean(values, size), ndimage.uniform_filter1d(values, size), atol=1e-13
    )
    for level_ends, mode in (False, "symmetric"), (True, "edge"):
        padded = np.pad(values[0, 0], (size // 2, (size - 1) // 2), mode)
        expected = np.median(np.lib.stride_tricks.sliding_window_view(padded, size), axis=1)
        assert_array_equal(summaries.running_median(values[0, 0], size, level_ends), expected)
    for share in 0, 0.16, 0.5, 0.9, 1:
        expected = np.quantile(values[0, 0], share)
        assert summaries.quantile(values[0, 0], share) == pytest.approx(expected)


@given(rng=rngs, degree=st.integers(1, 5), count=st.integers(0, 9), ordered=st.booleans())
def test_b_splines(rng, degree, count, ordered):
    inner = np.sort(rng.uniform(0, 1, count)).repeat(rng.integers(1, degree + 2, count))
    knots = all_knots(inner, (0, 1), degree)
    x = np.r_[rng.uniform(-0.1, 1.1, 600), knots]
    x = np.sort(x) if ordered else x
    design = spline_design(x, knots, degree)
    expected = BSpline(knots, np.eye(design.n_columns), degree)(x)
    assert_allclose(design.columns().T, expected, rtol=1e-10, atol=1e-12)
    root, inside = rng.normal(size=(design.n_columns, 3)), (x >= 0) & (x <= 1)
    assert_allclose(design.dot(root[:, 0])[inside], expected[inside] @ root[:, 0], atol=1e-12)
    assert_allclose(design.variance(root)[inside], np.sum((expected[inside] @ root) ** 2, axis=1))

    x, y = np.cumsum(rng.uniform(0.1, 1, degree + 1 + count)), rng.normal(size=degree + 1 + count)
    between = (x[1:] + x[:-1]) / 2
    spline = _through(x, y, degree)
    # SciPy 1.14 places no knots for an even degree.
    knots = None if degree % 2 or minversion("scipy", "1.15") else spline.knots
    assert_allclose(spline(between), make_interp_spline(x, y, degree, knots)(between))


@given(rng=rngs, m=st.integers(1, 15), more=st.integers(20, 1500))
def test_small_fits(rng, m, more):
    values, target = rng.normal(size=(m, m + more)), rng.normal(size=m + more)
    design = Design.from_columns(values * 10 ** rng.uniform(-9, 9, (m, 1)))
    basis = design.whitening.T @ design.values
    assert_allclose(basis @ basis.T, np.eye(m), atol=1e-12)
    expected = np.linalg.lstsq(values.T, target)[0] @ values
    assert_allclose(design.dot(design.solve(target)), expected, atol=1e-12)
    weights = rng.random((3, len(target)))
    expected = [np.linalg.lstsq((values * w).T, target * w)[0] for w in np.sqrt(weights)]
    assert_allclose(_sums.solve_each(values, target, weights, 0), expected, atol=1e-12)
    assert not Design.from_columns(values[[*range(m), 0]]).well_conditioned


@given(rng=rngs, n=st.integers(1, 300), levels=st.integers(1, 6))
def test_flags(rng, n, levels):
    z = rng.normal(size=n) + np.sin(np.arange(n) / 9) * rng.uniform(0, 2)
    variances, expected = rng.uniform(1, 2, levels), np.abs(z) > 3
    for level, variance in enumerate(variances):
        size, clear = 2**level, ~expected
        for start in range(0, n, size):
            near = slice(max(start - size, 0), start + 2 * size)
            total, count = z[near] @ clear[near], clear[near].sum()
            limit = np.sqrt(count * variance)
            if not -3.5 * limit <= total <= 2 * limit and (not level or count >= 1.5 * size):
                expected[start : start + size] = True
    assert_array_equal(_runs.flag(z, 3, 2, 3.5, variances), expected)


def walk_slowly(chain, y, w, freedoms, held, widest, above, below, rounds):
    used = w
    for freedom in freedoms:
        for turn in range(rounds):
            curve = chain.given(y, used).smooth(freedom)[0]
            z, wanted = (y - curve) * np.sqrt(w), w.copy()
            sides = np.sign(z) * (np.abs(z) >= 0.5) * ~held
            for side, run in groupby(np.flatnonzero(w), sides.take):
                run = list(run)
                off, size = np.abs(y - curve)[run], np.abs(z[run])
                clear = max(size.max(), size.sum() / np.sqrt(len(run))) > 3
                narrow = len(run) <= (above if side > 0 else below)
                if side and clear and narrow and off.sum() / off.max() <= widest:
                    wanted[run] = 0
            if turn < rounds - 1:
                used = wanted
        yield curve, chain.given(y, used).costs(freedom[None])[0], used < w


@given(rng=rngs, count=st.integers(1, 4), widest=st.sampled_from([3, np.inf]))
def test_walks_side_by_side_are_as_each_alone(rng, count, widest):
    t = np.linspace(0, 60, 240)
    chain = Chain(Cells(t, 60, np.empty(0), np.empty(0, int)))
    nodes, n = chain.cells.nodes, len(chain.cells)
    lines = rng.normal(0, 9, (5, 1)) * np.exp(-(((nodes - rng.uniform(0, 60, (5, 1))) / 2) ** 2))
    y, w = lines.sum(axis=0) + rng.normal(size=n), rng.uniform(0.5, 2, n) * (rng.random(n) < 0.9)
    held, freedoms = rng.random(n) < 0.05, np.outer([1, 1e-2, 1e-4], chain.step)
    walks = [(2, 2, 1), (2, n, 2), (n, 2, 2), (n, n, 1)][:count]
    rules = np.array([np.sqrt(w), np.where(held, np.inf, 0.5), np.full(n, 1 / widest)])
    curves, costs, rejected = chain.given(y, w).stiffen(freedoms, walks, w, rules, 3, 4)

    expected = []
    for above, below, ways in walks:
        ladder = [*freedoms, *freedoms[::-1]][: 3 * ways]
        found = list(walk_slowly(chain, y, w, ladder, held, widest, above, below, 4))
        expected += found[:3] + found[:2:-1]
    found = curves.reshape(-1, n), costs.sum(axis=-1).ravel(), rejected.reshape(-1, n)
    for ours, theirs in zip(found, zip(*expected, strict=True), strict=True):
        assert_allclose(ours, theirs)


def test_the_cheapest_ways_by_trying_all(rng):
    costs, closed = rng.uniform(0, 3, (3, 3, 4)), np.zeros((3, 3, 4), np.uint8)
    closed[2, :, 1] = 1  # no way goes over between the second node and the third
    toll, expected = rng.uniform(0, 1, 3), np.full(costs.shape, np.inf)
    for way in product(product([0, 2], range(3)), repeat=4):
        total = sum(costs[row, degree, i] for i, (row, degree) in enumerate(way))
        for i, (a, b) in enumerate(pairwise(way)):
            total += toll[i] * abs(a[1] - b[1]) + (0 if a[0] == b[0] else np.inf if i == 1 else 0.4)
        for i, (row, degree) in enumerate(way):
            expected[row, degree, i] = min(expected[row, degree, i], total)
    through = np.full(costs.shape, np.inf)
    _loops.cheapest(costs, closed, np.array([0, 2], np.intp), toll, 0.4, through)
    assert_allclose(through, expected)
