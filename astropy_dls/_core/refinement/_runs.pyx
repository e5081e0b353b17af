# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the search for features. See ``_runs.pyi``."""

import numpy as np

from libc.math cimport copysign, fabs

from ..vectors cimport wide

cdef enum:
    LANES = 64


cdef inline double ramp(double x) noexcept nogil:
    """From 0 at -1/2 to 1 at 1/2. Without comparisons, the loops that use it are vectorised."""
    return 0.5 * (fabs(x + 0.5) - fabs(x - 0.5) + 1)


cdef void accumulate(
    const double* values, Py_ssize_t n, Py_ssize_t margin, double* out
) noexcept nogil:
    """Running totals, level for ``margin`` places beyond each end."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(margin + 1):
        out[-i] = 0
    for i in range(n // 2):  # in pairs, which halves the chain of additions
        out[2 * i + 1] = total + values[2 * i]
        total += values[2 * i] + values[2 * i + 1]
        out[2 * i + 2] = total
    if n % 2:
        total += values[n - 1]
    for i in range(margin + 1):
        out[n + i] = total


cdef wide window_sums(
    const double* totals, Py_ssize_t n, Py_ssize_t half, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = totals[i + half + 1] - totals[i - half]


cdef wide add_squares(
    const double* totals, Py_ssize_t n, Py_ssize_t half, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total, scale = 1 / (2.0 * half + 1) ** 2
    for i in range(n):
        total = totals[i + half + 1] - totals[i - half]
        out[i] += scale * total * fabs(total)


cdef wide signed_squares(
    const double* totals, const double* counts, Py_ssize_t n, Py_ssize_t half, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total
    for i in range(n):
        total = totals[i + half + 1] - totals[i - half]
        out[i] = total * fabs(total) / (counts[i + half + 1] - counts[i - half] + 1e-6)


cdef wide lower_weights(
    const double* squares, Py_ssize_t n, double above, double below, double rate_above,
    double rate_below, double* weights,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        weights[i] *= (
            ramp((above - squares[i]) * rate_above) * ramp((below + squares[i]) * rate_below)
        )


def moving_sum(const double[::1] values, Py_ssize_t half):
    cdef Py_ssize_t n = values.shape[0]
    cdef double[::1] totals = np.empty(n + 2 * half + 1)
    array = np.empty(n)
    cdef double[::1] out = array
    with nogil:
        accumulate(&values[0], n, half, &totals[half])
        window_sums(&totals[half], n, half, &out[0])
    return array


def window_squares(const double[::1] values, const double[::1] weights, Py_ssize_t half):
    cdef Py_ssize_t n = values.shape[0], i
    cdef double[:, ::1] totals = np.empty((2, n + 2 * half + 1))
    array = np.empty(n)
    cdef double[::1] out = array
    with nogil:
        for i in range(n):
            out[i] = values[i] * weights[i]
        accumulate(&out[0], n, half, &totals[0, half])
        accumulate(&weights[0], n, half, &totals[1, half])
        signed_squares(&totals[0, half], &totals[1, half], n, half, &out[0])
    return array


def sum_of_window_squares(const double[::1] values, Py_ssize_t longest):
    cdef Py_ssize_t n = values.shape[0], half = 1
    cdef double[::1] totals = np.empty(n + 2 * longest + 1)
    array = np.zeros(n)
    cdef double[::1] out = array
    with nogil:
        accumulate(&values[0], n, longest, &totals[longest])
        while half <= longest:
            add_squares(&totals[longest], n, half, &out[0])
            half *= 2
    return array


cdef wide add_sides(
    const double* squares, const double* weights, Py_ssize_t n, double limit, double* sums
) noexcept nogil:
    """Into four rows of `LANES` running sums, which do not wait for each other. n <= LANES."""
    cdef Py_ssize_t i
    cdef double size, weight, sign, rate = 1.5 / limit
    for i in range(n):
        size = min(fabs(squares[i]), 2 * limit)
        weight = weights[i] * ramp((limit - size) * rate)
        sign = copysign(1, squares[i] - 1e-300)
        sums[i] += weight * size
        sums[LANES + i] += weight
        sums[2 * LANES + i] += sign * weight * size
        sums[3 * LANES + i] += sign * weight


def side_sums(const double[::1] squares, const double[::1] weights, double limit):
    cdef Py_ssize_t i, at, n = squares.shape[0]
    cdef double[4 * LANES] sums
    cdef double total = 0, count = 0, net_total = 0, net_count = 0
    with nogil:
        for i in range(4 * LANES):
            sums[i] = 0
        for i in range((n + LANES - 1) // LANES):
            at = i * LANES
            add_sides(&squares[at], &weights[at], min(n - at, LANES), limit, sums)
        for i in range(LANES):
            total, count = total + sums[i], count + sums[LANES + i]
            net_total, net_count = net_total + sums[2 * LANES + i], net_count + sums[3 * LANES + i]
    return (
        ((total + net_total) / 2, (count + net_count) / 2),
        ((total - net_total) / 2, (count - net_count) / 2),
    )


def fade(
    double[::1] weights, const double[::1] squares, double above, double below, double width
):
    with nogil:
        lower_weights(
            &squares[0], squares.shape[0], above * above, below * below,
            0.5 / (above * width), 0.5 / (below * width), &weights[0],
        )
