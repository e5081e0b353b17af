# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the search for features. See ``_runs.pyi``."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from ..vectors cimport wide


cdef struct Left:  # between the runs, once they are widened
    Py_ssize_t count
    double total
    double wings  # the sum of the residuals in the margins, each times the sign of its run
    double signs  # the sum of those signs


cdef wide test_bins(
    const double* totals, const double* counts, Py_ssize_t bins, double above, double below,
    double least, double* clear,
) noexcept nogil:
    cdef double total, count, limit
    cdef Py_ssize_t i
    for i in range(bins):
        total = totals[i - 1] + totals[i] + totals[i + 1]
        count = counts[i - 1] + counts[i] + counts[i + 1]
        limit = above if total > 0 else below
        limit = 0.0 if total * total > limit * count else 1.0
        clear[i] = limit if count >= least else 1.0


cdef wide pair_up(double* sums, const double* clear, Py_ssize_t bins) noexcept nogil:
    cdef Py_ssize_t i
    for i in range((bins + 1) // 2):
        sums[i] = sums[2 * i] * clear[2 * i] + sums[2 * i + 1] * clear[2 * i + 1]


def flag(
    const double[::1] z, double cut, double above, double below, const double[::1] variances
):
    cdef Py_ssize_t n = z.shape[0], levels = variances.shape[0], bins = n, level, i
    cdef double[::1] room = np.empty(3 * n + 8)  # each bin's sum and count, and whether it is clear
    cdef double* totals = &room[1]
    cdef double* counts = totals + n + 3
    cdef double* clear = counts + n + 3
    cdef double value
    array = np.zeros(n, dtype=np.uint8)
    cdef unsigned char[::1] out = array
    cdef unsigned char* flags = &out[0]

    with nogil:
        room[0] = room[n + 3] = 0  # an empty bin before the first
        for i in range(n):
            value = z[i]
            counts[i] = 0.0 if fabs(value) > cut else 1.0
            totals[i] = 0.0 if fabs(value) > cut else value
        for level in range(levels):
            totals[bins] = counts[bins] = clear[bins] = 0
            value = variances[level]
            test_bins(totals, counts, bins, above * above * value, below * below * value,
                      1.5 * (1 << level) if level else 0, clear)
            for i in range(0 if level else n):
                flags[i] = 1 - <int>(clear[i] * counts[i])
            for i in range(bins if level else 0):
                if clear[i] == 0:
                    memset(flags + (i << level), 1, min((i + 1) << level, n) - (i << level))
            pair_up(totals, clear, bins)
            pair_up(counts, clear, bins)
            bins = (bins + 1) // 2
    return array


def without_wings(
    const double[::1] z,
    const unsigned char[::1] flags,
    double cut,
    const double[::1] shares,
    double widest,
    double spared,
    double first_ring,
    double next_ring,
):
    cdef Py_ssize_t n = z.shape[0], edges = 1, i, outer, chosen = 0
    array = np.zeros(n, dtype=bool)
    cdef unsigned char[::1] clear = array.view(np.uint8)
    cdef Py_ssize_t[:, ::1] gaps = np.empty((2, n + 4), dtype=np.intp)
    cdef double[::1] totals = np.empty(n + 1)
    cdef double total = 0, raised
    cdef unsigned char last = 0
    cdef Left[3] rings
    cdef Left now, before

    with nogil:
        gaps[0, 0], totals[0] = 0, 0
        for i in range(n):
            gaps[0, edges] = i
            edges += flags[i] != last
            last = flags[i]
            total += min(max(z[i], -cut), cut)
            totals[i + 1] = total
        gaps[0, edges] = gaps[0, edges + 1] = n
        edges += 1 + last
        for outer in range(shares.shape[0]):
            now = narrow(&gaps[0, 0], edges, &totals[0], shares[outer], widest, &gaps[1, 0])
            rings[outer % 3], before = now, rings[(outer + 1) % 3]
            if outer < 2:
                continue
            if now.count < spared:
                break
            if now.count == before.count:
                continue
            raised = now.wings - before.wings - (now.signs - before.signs) * now.total / now.count
            if raised > (next_ring if chosen else first_ring) * sqrt(before.count - now.count):
                chosen = outer
            elif outer - 2 > chosen:
                break
        narrow(&gaps[0, 0], edges, &totals[0], shares[chosen], widest, &gaps[1, 0])
        for i in range(0, edges, 2):
            memset(&clear[0] + gaps[1, i], 1, gaps[1, i + 1] - gaps[1, i])
    return array


cdef Left narrow(
    const Py_ssize_t* gaps, Py_ssize_t edges, const double* totals, double share, double most,
    Py_ssize_t* out,
) noexcept nogil:
    """Widen each run. ``gaps`` and ``out`` have the start and end of each stretch between."""
    cdef Py_ssize_t i, reach = 0, low, high, start, end
    cdef double sign
    cdef Left left = Left(0, 0, 0, 0)
    out[0] = 0
    for i in range(2, edges, 2):
        reach = max(reach, gaps[i] + margin(gaps[i] - gaps[i - 1], share, most))
        out[i] = reach
    reach = gaps[edges - 1]
    for i in range(edges - 2, -1, -2):
        start, end = gaps[i], gaps[i + 1]
        if i < edges - 2:
            reach = min(reach, end - margin(gaps[i + 2] - end, share, most))
        low, high = out[i], reach
        if low > high:
            low = high = max(start, min(end, (low + high) // 2))
        out[i], out[i + 1] = low, high
        left.count += high - low
        left.total += totals[high] - totals[low]
        if i:
            sign = 2 * (totals[start] > totals[gaps[i - 1]]) - 1
            left.wings += sign * (totals[low] - totals[start])
            left.signs += sign * (low - start)
        if i < edges - 2:
            sign = 2 * (totals[gaps[i + 2]] > totals[end]) - 1
            left.wings += sign * (totals[end] - totals[high])
            left.signs += sign * (end - high)
    return left


cdef inline Py_ssize_t margin(Py_ssize_t length, double share, double most) noexcept nogil:
    cdef Py_ssize_t whole = <Py_ssize_t>(share * length)
    return min(whole + (whole < share * length), <Py_ssize_t>most)


def lagged(const double[::1] z, const unsigned char[::1] kept, Py_ssize_t lag):
    cdef Py_ssize_t i, pairs = 0, count = 0
    cdef double products = 0, squares = 0, value
    cdef double[2] weight = [0, 1]
    with nogil:
        for i in range(z.shape[0]):
            value = z[i] * weight[kept[i]]
            count, squares = count + kept[i], squares + value * value
            if i >= lag:
                pairs += kept[i] & kept[i - lag]
                products += value * z[i - lag] * weight[kept[i - lag]]
    pairs = max(pairs, 1)
    return products / pairs / (squares / count), pairs
