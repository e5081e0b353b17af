# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the outline. See ``_loops.pyi``."""

import numpy as np

from libc.math cimport INFINITY, sqrt


def cheapest(
    const double[:, :, ::1] costs,
    const unsigned char[:, :, ::1] closed,
    const Py_ssize_t[::1] rows,
    const double[::1] toll,
    double crossing,
    double[:, :, ::1] through,
):
    cdef Py_ssize_t n = costs.shape[2], kinds = rows.shape[0], count = costs.shape[1]
    cdef Py_ssize_t i, j, k, turn, at, last, size = kinds * count
    # By node, the cost up to it and that after it; and its own, and whether it is closed.
    cdef double[:, :, ::1] both = np.empty((4, n, size))
    cdef double* best
    cdef const double* barred
    cdef double least, fare
    with nogil:
        for j in range(kinds):
            for k in range(count):
                for i in range(n):
                    both[2, i, k * kinds + j] = costs[rows[j], k, i]
                    both[3, i, k * kinds + j] = <int>closed[rows[j], k, i] * 1e300
        for k in range(size):
            both[0, 0, k] = both[1, n - 1, k] = 0
        for i in range(1, n):
            for turn in range(2):
                at = i if turn == 0 else n - 1 - i
                last, fare = at + 2 * turn - 1, toll[at + turn - 1]
                best, barred = &both[turn, at, 0], &both[3, at + turn - 1, 0]
                for k in range(size):
                    best[k] = both[turn, last, k] + both[2, last, k]
                if turn == 1:
                    change_level(best, size, kinds, fare)
                for k in range(count):
                    least = INFINITY
                    for j in range(k * kinds, (k + 1) * kinds):
                        least = min(best[j] + barred[j], least)
                    for j in range(k * kinds, (k + 1) * kinds):
                        best[j] = min(least + crossing + barred[j], best[j])
                if turn == 0:
                    change_level(best, size, kinds, fare)
        for j in range(kinds):
            for k in range(count):
                at = k * kinds + j
                for i in range(n):
                    least = both[0, i, at] + both[1, i, at] + both[2, i, at]
                    through[rows[j], k, i] = min(least, through[rows[j], k, i])


cdef inline void change_level(
    double* best, Py_ssize_t size, Py_ssize_t kinds, double fare
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double value
    for j in range(kinds):
        k, value = j + kinds, best[j]
        while k < size:
            best[k] = value = min(value + fare, best[k])
            k += kinds
        k -= 2 * kinds
        while k >= 0:
            best[k] = value = min(value + fare, best[k])
            k -= kinds


def peel_levels(const double[::1] values, const Py_ssize_t[::1] edges, bint steep, double widest):
    cdef Py_ssize_t count = edges.shape[0] - 1, cell, low, high, i, size, least
    array = np.zeros((3, count))
    cdef double[:, ::1] out = array
    cdef double total, squares, mean, below, above, width, density, best, origin, value

    with nogil:
        for cell in range(count):
            low, high = edges[cell], edges[cell + 1] - 1
            if high < low:
                continue
            origin, total, squares, best = values[(low + high) // 2], 0, 0, -INFINITY
            least = (high - low) // 5 + 1
            for i in range(low, high + 1):
                total, squares = total + values[i] - origin, squares + (values[i] - origin) ** 2
            while high - low + 1 >= least:
                size = high - low + 1
                mean = total / size
                below, above = mean - values[low] + origin, values[high] - origin - mean
                width = max(below, above, 1e-9)
                if width > widest:
                    density = -width
                else:
                    density = squares - total * mean
                    density /= width * width * (sqrt(width) if steep else 1)
                if density > best:
                    best = density
                    out[0, cell], out[1, cell], out[2, cell] = origin + mean, size, width
                if not steep and size <= best:
                    break
                if below > above:
                    value, low = values[low] - origin, low + 1
                else:
                    value, high = values[high] - origin, high - 1
                total, squares = total - value, squares - value * value
    return array
