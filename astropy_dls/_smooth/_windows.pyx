# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Running means and medians. SciPy's take longer to call than these to run."""

import numpy as np

from libc.string cimport memmove


cdef inline Py_ssize_t reflected(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    while not 0 <= i < n:
        i = -1 - i if i < 0 else 2 * n - 1 - i
    return i


def means(const double[:, ::1] values, Py_ssize_t size):
    cdef Py_ssize_t n = values.shape[1], half = size // 2, row, i
    cdef Py_ssize_t start = min(half, n), stop = max(n - size + half, start)
    array = np.empty((values.shape[0], n))
    cdef double[:, ::1] result = array
    cdef const double* given
    cdef double* out
    cdef double total, share = 1.0 / size
    with nogil:
        for row in range(values.shape[0] if n else 0):
            given, out, total = &values[row, 0], &result[row, 0], 0
            for i in range(size):
                total += given[reflected(i - half, n)]
            for i in range(start):
                out[i] = total * share
                total += given[reflected(i - half + size, n)] - given[reflected(i - half, n)]
            for i in range(start, stop):
                out[i] = total * share
                total += given[i - half + size] - given[i - half]
            for i in range(stop, n):
                out[i] = total * share
                total += given[reflected(i - half + size, n)] - given[i - half]
    return array


cdef inline Py_ssize_t place(const double* window, Py_ssize_t size, double value) noexcept nogil:
    """How many of some sorted values are smaller, by a bisection without branches."""
    cdef Py_ssize_t low = 0, half
    while size > 1:
        half = size // 2
        low += half * (window[low + half - 1] < value)
        size -= half
    return low + (window[low] < value) if size else 0


def medians(const double[:] values, Py_ssize_t size, bint level_ends=False):
    cdef Py_ssize_t n = values.shape[0], half = size // 2, i, at, old, new, moved
    array = np.empty(n + n + 2 * size)
    cdef double[::1] room = array
    cdef double* padded = &room[n]
    cdef double* window = padded + n + size
    with nogil:
        for i in range(n + size - 1 if n else 0):
            at = i - half
            padded[i] = values[min(max(at, 0), n - 1) if level_ends else reflected(at, n)]
            if i < size:
                old, new = i, place(window, i, padded[i])
            else:
                old = min(place(window, size, padded[i - size]), size - 1)
                new = place(window, size, padded[i])
                new -= new > old
            at, moved = min(old, new), max(old - new, new - old) * sizeof(double)
            memmove(window + at + (new < old), window + at + (new > old), moved)
            window[new] = padded[i]
            if i >= size - 1:
                room[i - size + 1] = (window[(size - 1) // 2] + window[half]) / 2
    return array[:n]
