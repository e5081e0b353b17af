# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of small least-squares problems. See ``_sums.pyi``."""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset

cdef enum:
    BLOCK = 512  # points taken at a time, so that they stay in the cache


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double parts[8]  # separate sums, which the compiler may vectorise
    cdef Py_ssize_t i, j
    for j in range(8):
        parts[j] = 0
    for i in range(size // 8):
        for j in range(8):
            parts[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(size // 8 * 8, size):
        parts[0] += a[i] * b[i]
    for j in range(4):
        parts[j] += parts[j + 4]
    return (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef void invert_root(Py_ssize_t m, const double* gram, double* out) noexcept nogil:
    """The inverse of Cholesky's lower factor, from a lower triangle. It has NaN if there is none."""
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


def whiten(const double[:, ::1] values):
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], block, start, i, j
    array = np.zeros((2, m, m))
    cdef double[:, :, ::1] both = array
    cdef double inflation = 0
    with nogil:
        for block in range((n + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            for i in range(m):
                for j in range(i + 1):
                    both[0, i, j] += dot(&values[i, start], &values[j, start], min(n - start, BLOCK))
        invert_root(m, &both[0, 0, 0], &both[1, 0, 0])
        for i in range(m):
            for j in range(i + 1):
                both[0, j, i] = both[0, i, j]
                inflation += both[0, j, j] * both[1, i, j] * both[1, i, j]
    return array[0], array[1].T, inflation


def solve(const double[:, ::1] values, const double[:, :] whitening, const double[::1] target):
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], turn, block, start, size, i, j
    array = np.zeros((2, m))
    cdef double[:, ::1] both = array  # the coefficients, and the pull on each
    cdef double rest[BLOCK]
    cdef double value
    with nogil:
        for turn in range(2):
            both[1, :] = 0
            for block in range((n + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                size = min(n - start, BLOCK)
                memcpy(rest, &target[start], size * sizeof(double))
                for j in range(m * turn):
                    value = both[0, j]
                    for i in range(size):
                        rest[i] -= value * values[j, start + i]
                for j in range(m):
                    both[1, j] += dot(&values[j, start], rest, size)
            for j in range(m):
                value = 0
                for i in range(m):
                    value += both[1, i] * whitening[i, j]
                for i in range(m):
                    both[0, i] += value * whitening[i, j]
    return array[0]


def solve_each(
    const double[:, ::1] values, const double[::1] target, const double[:, ::1] weights, double ridge
):
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], row, i, j
    array = np.zeros((weights.shape[0], m))
    cdef double[:, ::1] out = array
    cdef double[::1] room = np.empty(2 * m * m + m + n)
    cdef double* gram = &room[0]
    cdef double* root = gram + m * m
    cdef double* pull = root + m * m
    cdef double* weighted = pull + m
    cdef double value
    with nogil:
        for row in range(weights.shape[0]):
            for i in range(m):
                for j in range(n):
                    weighted[j] = weights[row, j] * values[i, j]
                for j in range(i + 1):
                    gram[i * m + j] = dot(weighted, &values[j, 0], n) + ridge * (i == j)
                pull[i] = dot(weighted, &target[0], n)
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
    cdef Py_ssize_t least = min(<Py_ssize_t>(least_share * size + fitted) + 3, size)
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
