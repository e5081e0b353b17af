# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of banded designs. See ``_bands.pyi``."""

import numpy as np


def basis(const double[::1] x, const double[::1] knots, Py_ssize_t degree):
    cdef Py_ssize_t n = x.shape[0], last = knots.shape[0] - degree - 2, span, top
    cdef Py_ssize_t start = 0, stop, i, j, order
    arrays = np.empty((degree + 1, n)), np.empty(n, dtype=np.intc)
    cdef double[:, ::1] values = arrays[0]
    cdef int[::1] first = arrays[1]
    cdef double low, high, inverse, share
    with nogil:
        while start < n:  # a run of points between the same two knots
            span, top = degree, last
            while span < top:
                i = (span + top + 1) // 2
                span, top = (i, top) if knots[i] <= x[start] else (span, i - 1)
            stop = start + 1
            while stop < min(n, start + 256) and knots[span] <= x[stop] < knots[span + 1]:
                stop += 1
            for i in range(start, stop):
                values[0, i], first[i] = 1, span - degree
            for order in range(1, degree + 1):  # each spline goes into two of the next order
                for i in range(start, stop):
                    values[order, i] = 0
                for j in range(order - 1, -1, -1):
                    low, high = knots[span + j + 1 - order], knots[span + j + 1]
                    inverse = 1 / (high - low) if high > low else 0
                    for i in range(start, stop):
                        share = values[j, i] * inverse
                        values[j + 1, i] += share * (x[i] - low)
                        values[j, i] = share * (high - x[i])
            start = stop
    return arrays


def dot(const double[:, ::1] values, const int[::1] first, const double[:] coefficients):
    array = np.zeros(first.shape[0])
    cdef double[::1] out = array
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(values.shape[0]):
            for i in range(first.shape[0]):
                out[i] += values[j, i] * coefficients[first[i] + j]
    return array


def variance(const double[:, ::1] values, const int[::1] first, const double[:, ::1] covariance):
    array = np.zeros(first.shape[0])
    cdef double[::1] out = array
    cdef Py_ssize_t n = first.shape[0], start = 0, stop, i, j, k
    cdef double entry
    with nogil:
        while start < n:
            stop = start + 1
            while stop < min(n, start + 256) and first[stop] == first[start]:
                stop += 1
            for j in range(values.shape[0]):
                for k in range(j + 1):
                    entry = covariance[first[start] + j, first[start] + k] * (1 + (k < j))
                    for i in range(start, stop):
                        out[i] += values[j, i] * values[k, i] * entry
            start = stop
    return array
