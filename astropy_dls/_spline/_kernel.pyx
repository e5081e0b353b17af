# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the default continuum. See ``_kernel.pyi``."""

import numpy as np

from libc.math cimport fabs, fabsf
from libc.string cimport memcpy

from .._core.vectors cimport wide

cdef struct Pixel:
    double value, weight

cdef double[6] BANDS = [0, 0.1, 0.35, 0.65, 0.9, 1]  # their edges, as shares of a cell
cdef double[3] LEANS = [1, 3, 1.0 / 3]  # how much farther the lowest point counts than the highest


cdef void sort(Pixel* pixels, Pixel* copy, Py_ssize_t size) noexcept nogil:
    """Merge sort from both ends at once, without branches. C's qsort is five times as slow."""
    cdef Py_ssize_t half = size // 2, i = 0, j = half, m = half - 1, n = size - 1, k, right
    if size > 2:
        sort(copy, pixels, half)
        sort(copy + half, pixels + half, size - half)
    for k in range(half):
        right = copy[j].value < copy[i].value
        pixels[k] = copy[i + right * (j - i)]
        i, j = i + 1 - right, j + right
        right = copy[n].value >= copy[m].value
        pixels[size - 1 - k] = copy[m + right * (n - m)]
        m, n = m - 1 + right, n - right
    if size % 2:
        pixels[half] = copy[i if i == m else j]


cdef void dense_levels(
    const Pixel* pixels, const double* sums, Py_ssize_t count, double sigma, double* found
) noexcept nogil:
    """For each lean, the sums of 1, level and size over the DLS subsets, weighted by density^6.

    Taking only the densest would make the level jump. The noise is added to the distances, as the
    paper adds the resolution, and a subset that is much wider than the noise counts for less.
    """
    cdef Py_ssize_t[3] lows = [0, 0, 0], highs = [count - 1, count - 1, count - 1]
    cdef Py_ssize_t low, high, k, _
    cdef double size, mean, below, above, width, density, gain = 1 / (sigma * sigma)
    for k in range(9):
        found[k] = 0
    for _ in range(count):
        for k in range(3):  # side by side, so that none waits for its own last step
            low, high = lows[k], highs[k]
            if low > high:
                continue
            size = sums[3 * high + 3] - sums[3 * low]
            mean = (sums[3 * high + 4] - sums[3 * low + 1]) / size
            below, above = mean - pixels[low].value, pixels[high].value - mean
            width = max(below * below, above * above) * gain
            density = (sums[3 * high + 5] - sums[3 * low + 2] - size * mean * mean) * gain
            density = (3 * fabs(density) + size) / ((width + 1) * (width + 9))
            density = density * density * density
            density *= density
            found[k] += density
            found[k + 3] += density * mean
            found[k + 6] += density * size
            lows[k] += LEANS[k] * below >= above - 1e-6 * sigma
            highs[k] -= LEANS[k] * below <= above + 1e-6 * sigma


def cell_levels(
    const double[::1] t,
    const double[::1] half,
    const double[::1] values,
    const double[::1] weights,
    const double[::1] slope,
    const double[::1] sigma=None,
):
    cdef Py_ssize_t n = t.shape[0], first = 0, cell, i, k, size, middle
    array = np.zeros((13, slope.shape[0]))
    cdef double[:, ::1] out = array, room = np.empty((2 * n, 2))
    cdef double[::1] sums = np.empty(3 * n + 3)
    cdef Pixel* pixels = <Pixel*>&room[0, 0]
    cdef double part, total, before, origin, power
    cdef double[9] found
    cdef double[5] bands = [0, 0, 0, 0, 0]

    with nogil:
        for cell in range(slope.shape[0]):
            while first < n and t[first] + half[first] <= cell:
                first += 1
            i, size, total = first, 0, 0
            while i < n and t[i] - half[i] < cell + 1:
                part = min(t[i] + half[i], cell + 1) - max(t[i] - half[i], cell)
                part /= 2 * half[i]
                if part > 1e-4:
                    pixels[size].value = values[i] - slope[cell] * (t[i] - cell - 0.5)
                    pixels[size].weight = part * weights[i]
                    total += pixels[size].weight
                    size += 1
                i += 1
            if size == 0:
                continue
            memcpy(pixels + size, pixels, size * sizeof(Pixel))
            sort(pixels, pixels + size, size)
            before, middle, k = 0, 0, 0
            for i in range(size):
                pixels[i].weight = part = pixels[i].weight / total
                middle = i if before < 0.5 else middle
                while k < 4 and before + part > BANDS[k + 1]:  # it lies in the next band too
                    bands[k] += pixels[i].value * (BANDS[k + 1] - before)
                    part, before, k = part + before - BANDS[k + 1], BANDS[k + 1], k + 1
                bands[k] += pixels[i].value * part
                before += part
            for k in range(5):
                out[k, cell] = bands[k] / (BANDS[k + 1] - BANDS[k])
                out[5, cell] += bands[k]
                bands[k] = 0
            out[12, cell] = total
            if sigma is None:
                continue

            # Sums run outwards from the median, so that a huge spike costs the rest no digits.
            origin = pixels[middle].value
            for i in range(size):
                pixels[i].value -= origin
            sums[3 * middle] = sums[3 * middle + 1] = sums[3 * middle + 2] = 0
            for i in range(middle, size):
                power = pixels[i].weight
                for k in range(3 * i, 3 * i + 3):
                    sums[k + 3], power = sums[k] + power, power * pixels[i].value
            for i in range(middle - 1, -1, -1):
                power = pixels[i].weight
                for k in range(3 * i, 3 * i + 3):
                    sums[k], power = sums[k + 3] - power, power * pixels[i].value
            dense_levels(pixels, &sums[0], size, sigma[cell], found)
            for k in range(3):
                out[6 + k, cell] = origin + found[k + 3] / found[k]
                out[9 + k, cell] = found[k + 6] / found[k]
    return array


cdef inline void absorb(
    double* factor, double* right, Py_ssize_t left, double weight,
    double a, double b, double c, double d, double value,
) noexcept nogil:
    """Rotate one weighted equation, with up to four terms, into the triangular factor."""
    cdef Py_ssize_t i
    cdef double pivot, keep, take
    for i in range(min(left, 4)):
        if weight == 0:
            return
        pivot = factor[0] + weight * a * a
        if pivot > 0:
            keep, take = factor[0] / pivot, weight * a / pivot
            factor[0], weight = pivot, weight * keep
            factor[1], b = keep * factor[1] + take * b, b - a * factor[1]
            factor[2], c = keep * factor[2] + take * c, c - a * factor[2]
            factor[3], d = keep * factor[3] + take * d, d - a * factor[3]
            right[i], value = keep * right[i] + take * value, value - a * right[i]
        a, b, c, d, factor = b, c, d, 0, factor + 4


def whittaker(
    const double[:, :] levels,
    const double[:, :] weights,
    const double[:, :] second,
    const double[:, :] third,
):
    cdef Py_ssize_t n = levels.shape[1], row, i, k
    curves, factors = np.zeros((levels.shape[0], n)), np.zeros((levels.shape[0], n, 4))
    cdef double[:, ::1] f = curves
    cdef double[:, :, ::1] factor = factors
    with nogil:
        for row in range(levels.shape[0]):
            for i in range(n):
                absorb(
                    &factor[row, i, 0], &f[row, i], n - i, weights[row, i], 1, 0, 0, 0,
                    levels[row, i],
                )
                if i < n - 2:
                    absorb(&factor[row, i, 0], &f[row, i], n - i, second[row, i], 1, -2, 1, 0, 0)
                if i < n - 3:
                    absorb(&factor[row, i, 0], &f[row, i], n - i, third[row, i], 1, -3, 3, -1, 0)
            for i in range(n - 2, -1, -1):
                for k in range(1, min(4, n - i)):
                    f[row, i] -= factor[row, i, k] * f[row, i + k]
    return curves, factors


def solve_again(const double[:, ::1] factor, double[:, ::1] right):
    cdef Py_ssize_t n = right.shape[0], count = right.shape[1], i, k, j
    with nogil:
        for i in range(n):
            for k in range(1, min(4, n - i)):
                for j in range(count):
                    right[i + k, j] -= factor[i, k] * right[i, j]
        for i in range(n - 1, -1, -1):
            for j in range(count):
                right[i, j] /= factor[i, 0]
            for k in range(1, min(4, n - i)):
                for j in range(count):
                    right[i, j] -= factor[i, k] * right[i + k, j]


cdef wide silu_into(const float* x, float* out, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef float z, e, two = 2, far = 20
    for i in range(size):
        # exp(-x) - 1, from the series for x / 64 and six doublings, which the compiler vectorises.
        z = (fabsf(x[i] - far) - fabsf(x[i] + far)) * <float>(1.0 / 128)
        e = z + z * z * (<float>0.5 + z * (<float>(1.0 / 6) + z * <float>(1.0 / 24)))
        for k in range(6):
            e *= e + two
        out[i] = x[i] / (e + two)


def silu(const float[::1] x):
    array = np.empty(x.shape[0], np.float32)
    cdef float[::1] out = array
    silu_into(&x[0], &out[0], x.shape[0])
    return array
