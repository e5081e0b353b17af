# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of small least-squares problems. See ``_sums.pyi``."""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset

from ..vectors cimport dot, wide

cdef enum:
    BLOCK = 512  # points taken at a time, so that they stay in the cache


cdef void invert_root(Py_ssize_t m, const double* gram, double* out) noexcept nogil:
    """The inverse of Cholesky's lower factor, from a lower triangle; NaN if there is none."""
    cdef Py_ssize_t i, j, k
    cdef double value
    cdef double* line
    memset(out, 0, m * m * sizeof(double))
    for i in range(m):
        line = out + i * m
        for j in range(i):  # the factor's own row
            line[j] = dot(out + j * m, gram + i * m, j + 1)
        value = gram[i * m + i] - dot(line, line, i)
        line[i] = 1 / sqrt(value) if value > 0 else NAN
        for j in range(i):
            value = 0
            for k in range(j, i):
                value += line[k] * out[k * m + j]
            line[j] = -value * line[i]


cdef wide add_products(
    Py_ssize_t m, Py_ssize_t n, const double* left, const double* right, double* gram
) noexcept nogil:
    """Add to a lower triangle the products of the rows of two matrices."""
    cdef Py_ssize_t block, start, size, i, j
    for block in range((n + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        size = min(n - start, <Py_ssize_t>BLOCK)
        for i in range(m):
            for j in range(i + 1):
                gram[i * m + j] += dot(left + i * n + start, right + j * n + start, size)


cdef wide pull_on(
    Py_ssize_t m, Py_ssize_t n, const double* values, const double* target, const double* fit,
    double* pull,
) noexcept nogil:
    """The product of each row with what a fit, if there is one, leaves of the target."""
    cdef Py_ssize_t block, start, size, i, j
    cdef double rest[BLOCK]
    cdef const double* part
    memset(pull, 0, m * sizeof(double))
    for block in range((n + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        size = min(n - start, <Py_ssize_t>BLOCK)
        memcpy(rest, target + start, size * sizeof(double))
        for j in range(m if fit else 0):
            part = values + j * n + start
            for i in range(size):
                rest[i] -= fit[j] * part[i]
        for j in range(m):
            pull[j] += dot(values + j * n + start, rest, size)


def whiten(const double[:, ::1] values):
    cdef Py_ssize_t m = values.shape[0], i, j
    array = np.zeros((2, m, m))
    cdef double[:, :, ::1] both = array
    cdef double inflation = 0
    with nogil:
        add_products(m, values.shape[1], &values[0, 0], &values[0, 0], &both[0, 0, 0])
        invert_root(m, &both[0, 0, 0], &both[1, 0, 0])
        for i in range(m):
            for j in range(i + 1):
                both[0, j, i] = both[0, i, j]
                inflation += both[0, j, j] * both[1, i, j] * both[1, i, j]
    return array[0], array[1].T, inflation


def solve(const double[:, ::1] values, const double[:, :] whitening, const double[::1] target):
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], turn, i, j
    array = np.zeros((2, m))
    cdef double[:, ::1] both = array  # the coefficients, and the pull on each
    cdef double value
    with nogil:
        for turn in range(2):
            pull_on(m, n, &values[0, 0], &target[0], &both[0, 0] if turn else NULL, &both[1, 0])
            for j in range(m):
                value = 0
                for i in range(m):
                    value += both[1, i] * whitening[i, j]
                for i in range(m):
                    both[0, i] += value * whitening[i, j]
    return array[0]


def solve_each(
    const double[:, ::1] values,
    const double[::1] target,
    const double[:, ::1] weights,
    double ridge,
):
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], row, i, j
    array = np.zeros((weights.shape[0], m))
    cdef double[:, ::1] out = array
    cdef double[::1] room = np.empty(2 * m * m + m + m * n)
    cdef double* gram = &room[0]
    cdef double* root = gram + m * m
    cdef double* pull = root + m * m
    cdef double* weighted = pull + m
    cdef double value
    with nogil:
        for row in range(weights.shape[0]):
            memset(gram, 0, m * m * sizeof(double))
            for i in range(m):
                gram[i * m + i] = ridge
                for j in range(n):
                    weighted[i * n + j] = weights[row, j] * values[i, j]
            add_products(m, n, weighted, &values[0, 0], gram)
            pull_on(m, n, weighted, &target[0], NULL, pull)
            invert_root(m, gram, root)
            for i in range(m):
                value = dot(root + i * m, pull, i + 1)
                for j in range(i + 1):
                    out[row, j] += value * root[i * m + j]
    return array


def core_variance(
    const double[::1] few,
    const double[::1] squares,
    double n_params,
    double least_share,
    double limit,
    double share,
    int rounds,
):
    cdef Py_ssize_t size = few.shape[0], n = squares.shape[0], count = 0, before, i, turn
    cdef double fitted = n_params * size / n, total = 0, edge = 1, variance = 0, inside
    cdef Py_ssize_t least = min(<Py_ssize_t>(max(least_share * size, 3.0) + fitted), size)
    cdef double[::1] totals = np.empty(size)
    with nogil:
        for i in range(size):
            total += few[i]
            totals[i] = total
        for turn in range(rounds + 1):
            before, count = count, max(count, least)
            while count < size and few[count] <= edge:
                count += 1
            while count > least and not few[count - 1] <= edge:
                count -= 1
            if count == before or turn == rounds:
                break
            variance = totals[count - 1] / max(count - fitted, 1.0) / share
            edge = limit * variance
        for turn in range(2 if size < n else 0):
            edge, total, count = limit * variance, 0, 0
            for i in range(n):
                count += squares[i] <= edge
                total += squares[i] if squares[i] <= edge else 0
            variance = total / max(count - n_params, 1.0) / share
    return variance
