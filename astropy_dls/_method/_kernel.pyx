# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loop: the order in which points leave a linear least-squares fit.

Dropping a point is a downdate of the normal equations. To find the farthest point without
looking at all of them, the points are kept in nested lists. A point is left out of a list only
if it cannot reach the list's ``cut`` while the coefficients stay within the list's ``budget``
of where they were when it was made. Only the innermost list that still holds is searched.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy

cdef enum:
    MAX_DEPTH = 40
    # A list is planned from SAMPLE of its parent's points: CUT_RANK of them lie above its cut
    # and LIST_RANK are in it. Chosen by timing; they change the speed, never the answer.
    SAMPLE = 16
    CUT_RANK = 2
    LIST_RANK = 5
    SIGNAL_EVERY = 4000000  # distances between checks for Ctrl-C: a few hundredths of a second

# Downdates lose about five and three digits by the time the sum of squares and a pivot have
# fallen this far. The run then ends, so that the caller can start afresh.
cdef double SQUARES_FALL = 1e-5
cdef double PIVOT_FALL = 1e-3


cdef struct System:
    Py_ssize_t columns
    Py_ssize_t band
    double* rows  # per point: `band` values, the target (NaN once dropped), the values' norm
    const int* first  # per point: the column of its first value; NULL if all are 0
    double* gram  # columns x band: the upper band of the normal matrix
    double* moment
    double* factor
    double* shift  # the solution
    double total  # the sum of squared targets
    double squares  # the sum of squared residuals


cdef struct Level:
    int* points
    Py_ssize_t size
    double cut
    double budget
    double* origin


cdef inline void accumulate(System* s, Py_ssize_t point, double sign) noexcept nogil:
    cdef Py_ssize_t i, j, band = s.band
    cdef Py_ssize_t first = s.first[point] if s.first else 0
    cdef double* row = s.rows + point * (band + 2)
    cdef double* gram
    cdef double value
    for i in range(band):
        value = sign * row[i]
        gram = s.gram + (first + i) * band - i
        for j in range(i, band):
            gram[j] += value * row[j]
        s.moment[first + i] += value * row[band]
    s.total += sign * row[band] * row[band]


cdef inline void solve(System* s) noexcept nogil:
    """Solve by banded LDL. The reciprocal pivots are left in the first column of the factor."""
    cdef Py_ssize_t i, j, k, width, band = s.band
    cdef double* row
    cdef double* below
    cdef double* shift = s.shift
    cdef double ratio, value, squares = s.total
    memcpy(s.factor, s.gram, s.columns * band * sizeof(double))
    memcpy(shift, s.moment, s.columns * sizeof(double))
    for i in range(s.columns):
        row = s.factor + i * band
        row[0] = 1 / row[0]
        width = min(band, s.columns - i)
        squares -= shift[i] * shift[i] * row[0]
        for j in range(1, width):
            ratio = row[j] * row[0]
            below = row + j * band - j
            for k in range(j, width):
                below[k] -= ratio * row[k]
            shift[i + j] -= ratio * shift[i]
    for i in range(s.columns - 1, -1, -1):
        row = s.factor + i * band
        value = shift[i]
        for j in range(min(band, s.columns - i) - 1, 0, -1):
            value -= row[j] * shift[i + j]
        shift[i] = value * row[0]
    s.squares = squares


cdef inline double drift(System* s, const double* origin) noexcept nogil:
    """The farthest that the coefficients under any one row have moved from the origin."""
    cdef Py_ssize_t i
    cdef double step, window = 0, most = 0
    for i in range(s.columns):
        step = s.shift[i] - origin[i]
        window += step * step
        if i >= s.band:
            step = s.shift[i - s.band] - origin[i - s.band]
            window -= step * step
        most = max(most, window)
    return sqrt(most)


cdef inline double sweep(
    System* s, Level* level, double* distances, double* norms, Py_ssize_t band
) noexcept nogil:
    """Measure a list's points, close up the gaps left by dropped ones, return the maximum."""
    cdef Py_ssize_t i, j, point, kept = 0
    cdef int* points = level.points
    cdef double* row
    cdef double* shift = s.shift
    cdef double value, most = 0
    for i in range(level.size):
        point = points[i]
        row = s.rows + point * (band + 2)
        if s.first:
            shift = s.shift + s.first[point]
        value = row[band]
        for j in range(band):
            value -= row[j] * shift[j]
        value = fabs(value)
        most = value if value > most else most
        points[kept] = <int>point
        distances[kept] = value
        norms[kept] = row[band + 1]
        kept += value == value
    level.size = kept
    return most


cdef inline double ranked(const double* sample, int rank) noexcept nogil:
    """The rank-th smallest of the sample, found without branches."""
    cdef double smallest[LIST_RANK]
    cdef double value, lower
    cdef int i, j
    for j in range(rank):
        smallest[j] = INFINITY
    for i in range(SAMPLE):
        value = sample[i]
        for j in range(rank):
            lower = value if value < smallest[j] else smallest[j]
            value = value if value > smallest[j] else smallest[j]
            smallest[j] = lower
    return smallest[rank - 1]


cdef inline void narrow(
    System* s, Level* parent, double* distances, double* norms, double threshold
) noexcept nogil:
    """Make the list inside one just measured. Its distances and norms replace the parent's."""
    cdef Level* child = parent + 1
    cdef double sample[SAMPLE]
    cdef Py_ssize_t i, point, kept = 0, stride = parent.size // SAMPLE
    cdef double cut, budget, distance, norm
    for i in range(SAMPLE):
        sample[i] = -distances[i * stride + stride // 2]
    cut = max(parent.cut, min(threshold, -ranked(sample, CUT_RANK)))
    for i in range(SAMPLE):
        point = i * stride + stride // 2
        sample[i] = (cut - distances[point]) / (norms[point] + 1e-300)
    budget = min(fabs(ranked(sample, LIST_RANK)), parent.budget - drift(s, parent.origin))
    budget = max(budget, 0.0)
    child.points = parent.points + parent.size
    for i in range(parent.size):
        distance = distances[i]
        norm = norms[i]
        child.points[kept] = parent.points[i]
        distances[kept] = distance
        norms[kept] = norm
        kept += distance + norm * budget >= cut
    child.size = kept
    child.cut = cut
    child.budget = budget
    memcpy(child.origin, s.shift, s.columns * sizeof(double))


def peel(
    const double[:, :] values,
    const int[::1] first,
    Py_ssize_t columns,
    const double[::1] target,
    double threshold,
    double factor,
    double margin,
    double floor,
    double ridge,
    double reach,
    Py_ssize_t smallest,
):
    """Remove layers for as long as the downdates can be trusted. See ``_kernel.pyi``."""
    cdef Py_ssize_t band = values.shape[0], n = values.shape[1]
    cdef Py_ssize_t i, j, point, depth = 0, alive = n, count = 0, steps = 0, work = 0
    cdef Py_ssize_t shortest = SAMPLE + 4 * band
    cdef double most, needed, norm, start_squares
    cdef bint worn = False, crowded
    cdef System s
    cdef Level levels[MAX_DEPTH]
    cdef Level* level

    layer_array = np.full(n, -2, dtype=np.intc)
    record_array = np.empty((n, 3))
    shift_array = np.zeros(columns)
    cdef int[::1] layer = layer_array
    cdef double[:, ::1] record = record_array
    cdef double[::1] shift = shift_array
    cdef double[:, ::1] rows = np.empty((n, band + 2))
    cdef double[:, ::1] scratch = np.empty((2, n))
    cdef double[:, ::1] matrices = np.zeros((2, columns * band))
    cdef double[:, ::1] vectors = np.zeros((MAX_DEPTH + 2, columns))
    # Each list but the last is at most 3/4 of its parent, so together they fit in 5 n.
    cdef int[::1] points = np.empty(5 * n + 1, dtype=np.intc)
    cdef double* distances = &scratch[0, 0]
    cdef double* norms = &scratch[1, 0]
    cdef double* start_pivots = &vectors[MAX_DEPTH + 1, 0]

    s.columns, s.band, s.total = columns, band, 0
    s.rows, s.shift, s.moment = &rows[0, 0], &shift[0], &vectors[MAX_DEPTH, 0]
    s.gram, s.factor = &matrices[0, 0], &matrices[1, 0]
    s.first = NULL
    if first is not None:
        s.first = &first[0]
    for i in range(MAX_DEPTH):
        levels[i].origin = &vectors[i, 0]
    levels[0].points, levels[0].size = &points[0], n
    levels[0].cut, levels[0].budget = -INFINITY, INFINITY

    with nogil:
        for i in range(n):
            norm = 0
            for j in range(band):
                rows[i, j] = values[j, i]
                norm += values[j, i] * values[j, i]
            rows[i, band] = target[i]
            rows[i, band + 1] = sqrt(norm)
            points[i] = <int>i
            accumulate(&s, i, 1)
        for i in range(columns):
            s.gram[i * band] += ridge
        solve(&s)
        start_squares = s.total
        for i in range(columns):
            start_pivots[i] = s.factor[i * band]

        while not worn:
            while depth and not drift(&s, levels[depth].origin) <= levels[depth].budget:
                depth -= 1
            while True:
                level = &levels[depth]
                work += level.size + columns * band
                # Literal widths let the compiler unroll the commonest cases.
                if band == 4:
                    most = sweep(&s, level, distances, norms, 4)
                elif band == 5:
                    most = sweep(&s, level, distances, norms, 5)
                else:
                    most = sweep(&s, level, distances, norms, band)
                needed = threshold if most >= threshold else factor * most - margin
                if depth == 0 or needed >= level.cut:
                    break
                depth -= 1
            if steps and most <= floor:
                break
            if most < threshold:
                record[count, 0] = alive
                record[count, 1] = most
                record[count, 2] = s.squares / (most * most)
                count += 1
                threshold = needed

            crowded = depth and 4 * level.size > 3 * levels[depth - 1].size
            while level.size > shortest and depth < MAX_DEPTH - 1 and not crowded:
                narrow(&s, level, distances, norms, threshold)
                depth += 1
                level += 1
                crowded = 4 * level.size > 3 * levels[depth - 1].size
            j = alive
            for i in range(level.size):
                if distances[i] >= threshold:
                    point = level.points[i]
                    accumulate(&s, point, -1)
                    rows[point, band] = NAN
                    layer[point] = <int>count - 1
                    alive -= 1
            if crowded:
                depth -= 1
            steps += 1
            if alive < smallest or alive == j:
                break

            solve(&s)
            worn = not s.squares > SQUARES_FALL * start_squares
            for i in range(columns):
                worn |= not 0 < s.factor[i * band] * PIVOT_FALL < start_pivots[i]
            if reach < INFINITY:
                worn |= drift(&s, levels[0].origin) > reach
            if work > SIGNAL_EVERY:
                work = 0
                with gil:
                    PyErr_CheckSignals()

    return layer_array, record_array[:count], threshold, shift_array, steps
