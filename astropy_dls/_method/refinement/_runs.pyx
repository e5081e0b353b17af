# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the search for features. See ``_runs.pyi``."""

import numpy as np

from libc.math cimport ceil, fabs


def flag(
    const double[::1] z, double cut, double above, double below, const double[::1] variances
):
    cdef Py_ssize_t n = z.shape[0], bins = n, size = 1, level, i, j
    cdef double total, count, limit, least
    cdef bint hit
    flag_array = np.empty(n, dtype=np.uint8)
    cdef unsigned char[::1] flags = flag_array
    # A bin's sum and count, with an empty bin at each end.
    cdef double[:, ::1] pyramid = np.empty((n + 3, 2))
    cdef double last_total, last_count

    with nogil:
        for i in range(n):
            flags[i] = fabs(z[i]) > cut
            pyramid[i, 1] = 1 - flags[i]
            pyramid[i, 0] = 0 if flags[i] else z[i]
        for level in range(variances.shape[0]):
            pyramid[bins, 0] = pyramid[bins, 1] = last_total = last_count = 0
            least = 0 if level == 0 else 1.5 * size
            for i in range(bins):
                total = last_total + pyramid[i, 0] + pyramid[i + 1, 0]
                count = last_count + pyramid[i, 1] + pyramid[i + 1, 1]
                last_total, last_count = pyramid[i, 0], pyramid[i, 1]
                limit = above if total > 0 else below
                hit = (total * total > limit * limit * count * variances[level]) & (count >= least)
                if hit:
                    pyramid[i, 0] = pyramid[i, 1] = 0
                    for j in range(i * size, min(n, (i + 1) * size)):
                        flags[j] = 1
            bins, size = (bins + 1) // 2, 2 * size
            for i in range(bins):
                pyramid[i, 0] = pyramid[2 * i, 0] + pyramid[2 * i + 1, 0]
                pyramid[i, 1] = pyramid[2 * i, 1] + pyramid[2 * i + 1, 1]
    return flag_array.view(bool)


def narrow(
    const Py_ssize_t[:, ::1] gaps,
    const double[::1] totals,
    double share,
    double most,
    Py_ssize_t[:, ::1] out,
):
    cdef Py_ssize_t i, count = gaps.shape[0], reach = 0, kept = 0, low, high, start, end
    cdef double sign, kept_total = 0, wing_total = 0, wing_signs = 0

    with nogil:
        for i in range(count):  # the run before gap i lies from the end of gap i - 1 to its start
            if i:
                reach = max(reach, gaps[i, 0] + margin(gaps[i, 0] - gaps[i - 1, 1], share, most))
            out[i, 0] = reach
        reach = gaps[count - 1, 1]
        for i in range(count - 1, -1, -1):
            start, end = gaps[i, 0], gaps[i, 1]
            if i < count - 1:
                reach = min(reach, end - margin(gaps[i + 1, 0] - end, share, most))
            low, high = out[i, 0], reach
            if low > high:
                low = high = max(start, min(end, (low + high) // 2))
            out[i, 0], out[i, 1] = low, high
            kept += high - low
            kept_total += totals[high] - totals[low]
            if i:
                sign = 1 if totals[start] > totals[gaps[i - 1, 1]] else -1
                wing_total += sign * (totals[low] - totals[start])
                wing_signs += sign * (low - start)
            if i < count - 1:
                sign = 1 if totals[gaps[i + 1, 0]] > totals[end] else -1
                wing_total += sign * (totals[end] - totals[high])
                wing_signs += sign * (end - high)
    return kept, kept_total, wing_total, wing_signs


cdef inline Py_ssize_t margin(Py_ssize_t length, double share, double most) noexcept nogil:
    return <Py_ssize_t>min(ceil(share * length), most)
