# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loop: the order in which points leave a linear least-squares fit.

Dropping a point is a downdate of the normal equations, or of their inverse if they are dense. To
find the farthest point without looking at all of them, the points are kept in nested lists.
A point is left out of a list only if it cannot reach the list's ``cut`` while the coefficients stay
within the list's ``budget`` of where they were when it was made. Only the innermost list that
still holds is searched.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, nextafter, sqrt
from libc.string cimport memcpy

from ..vectors cimport dot, wide

# These were chosen by timing. They change the speed, never the answer.
cdef enum:
    MAX_DEPTH = 40
    SAMPLE = 16  # a list is planned from this many of its parent's points,
    CUT_RANK = 2  # of which this many lie above its cut
    LIST_RANK = 5  # and about this many are in it
    LONG = 500  # a parent longer than this is worth a closer look
    LONG_SAMPLE = 64
    LONG_CUT_RANK = 4
    LONG_LIST_RANK = 10
    LINE = 8  # doubles in a line of the cache, at whose start the rows of a list begin
    BLOCK = 256  # points measured at a time, so that their distances stay in the cache
    SIGNAL_EVERY = 4000000  # distances between checks for Ctrl-C: about a hundredth of a second

# Downdates lose about five and three digits by the time the sum of squares and a pivot have
# fallen this far. The run then ends, so that the caller can start afresh.
cdef double SQUARES_FALL = 1e-5
cdef double PIVOT_FALL = 1e-3


cdef struct System:
    Py_ssize_t columns
    Py_ssize_t band
    double* gram  # columns x band: the upper band of the normal matrix
    double* moment
    double* factor  # of a banded normal matrix, or the inverse of a dense one
    double* spare
    double* shift  # the solution
    double total  # the sum of squared targets
    double squares  # the sum of squared residuals
    Py_ssize_t alive  # points not yet dropped
    Py_ssize_t rows  # in a list's data


cdef enum:  # the rows of a list's data that follow the `band` rows of values
    TARGET  # NaN once the point is dropped
    NORM  # of the values
    INDEX
    FIRST  # the column of the first value; only if the design is banded


cdef struct List:
    double* data  # a copy of its points: gathering them from all over memory would cost more
    Py_ssize_t stride
    Py_ssize_t size
    int* slot  # each point's place in the parent list
    Py_ssize_t alive  # points in the whole system, when this list last held no dropped ones
    double cut
    double budget
    double* origin


cdef inline double* row(System* s, List* points, Py_ssize_t which) noexcept nogil:
    return points.data + (s.band + which) * points.stride


cdef inline Py_ssize_t first_column(System* s, List* points, Py_ssize_t place) noexcept nogil:
    return <Py_ssize_t>row(s, points, FIRST)[place] if s.band < s.columns else 0


cdef inline void add_row(
    System* s, List* points, Py_ssize_t place, double sign, Py_ssize_t band
) noexcept nogil:
    cdef Py_ssize_t i, j, first = first_column(s, points, place), stride = points.stride
    cdef double* values = points.data + place
    cdef double* gram
    cdef double value, target = values[band * stride]
    for i in range(band):
        value = sign * values[i * stride]
        gram = s.gram + (first + i) * band - i
        for j in range(i, band):
            gram[j] += value * values[j * stride]
        s.moment[first + i] += value * target
    s.total += sign * target * target


cdef inline void tally(System* s, List* points, Py_ssize_t place, double sign) noexcept nogil:
    """Add a point to the normal equations, or take it out."""
    if s.band == 4:  # here and below, literal sizes let the compiler unroll the commonest cases
        add_row(s, points, place, sign, 4)
    else:
        add_row(s, points, place, sign, s.band)


cdef inline void invert(System* s) noexcept nogil:
    """Replace the factor of a dense system by its inverse, from the last row up."""
    cdef Py_ssize_t i, j, k, m = s.columns
    cdef double* inverse = s.factor
    cdef double value
    for i in range(m - 1, -1, -1):
        memcpy(s.spare, inverse + i * m, (m - i) * sizeof(double))
        for j in range(m - 1, i - 1, -1):
            value = i == j
            for k in range(i + 1, m):
                value -= s.spare[k - i] * inverse[j * m + k]
            inverse[i * m + j] = value * s.spare[0]
            if j > i:
                inverse[j * m + i] = inverse[i * m + j]


cdef inline bint downdate(
    System* s, List* points, Py_ssize_t place, Py_ssize_t m, double* pull
) noexcept nogil:
    """Take a point out of a dense fit (Sherman and Morrison). False if it held a term alone."""
    cdef Py_ssize_t i, j, stride = points.stride
    cdef const double* values = points.data + place
    cdef double* inverse = s.factor
    cdef double value, free = 1, rest = values[m * stride]
    for i in range(m):
        value = 0
        for j in range(m):
            value += inverse[i * m + j] * values[j * stride]
        pull[i] = value
        free -= value * values[i * stride]
        rest -= s.shift[i] * values[i * stride]
    if not free > PIVOT_FALL:
        return False
    value = 1 / free
    s.squares -= rest * rest * value
    for i in range(m):
        s.shift[i] -= pull[i] * rest * value
    for i in range(m):
        for j in range(m):
            inverse[i * m + j] += pull[i] * pull[j] * value
    return True


cdef inline bint drop(System* s, List* points, Py_ssize_t place) noexcept nogil:
    cdef double pull[6]
    if s.band < s.columns:
        tally(s, points, place, -1)
        return True
    if s.band == 5:
        return downdate(s, points, place, 5, pull)
    if s.band == 6:
        return downdate(s, points, place, 6, pull)
    return downdate(s, points, place, s.band, s.spare)


cdef inline void factorise(System* s, Py_ssize_t band, Py_ssize_t columns) noexcept nogil:
    """Solve by banded LDL. The reciprocal pivots are left in the first column of the factor."""
    cdef Py_ssize_t i, j, k, width
    cdef double* line
    cdef double* below
    cdef double* shift = s.shift
    cdef double ratio, value, squares = s.total
    memcpy(s.factor, s.gram, columns * band * sizeof(double))
    memcpy(shift, s.moment, columns * sizeof(double))
    for i in range(columns):
        line = s.factor + i * band
        line[0] = 1 / line[0]
        width = min(band, columns - i)
        squares -= shift[i] * shift[i] * line[0]
        for j in range(1, width):
            ratio = line[j] * line[0]
            below = line + j * band - j
            for k in range(j, width):
                below[k] -= ratio * line[k]
            shift[i + j] -= ratio * shift[i]
    for i in range(columns - 1, -1, -1):
        line = s.factor + i * band
        value = shift[i]
        for j in range(min(band, columns - i) - 1, 0, -1):
            value -= line[j] * shift[i + j]
        shift[i] = value * line[0]
    s.squares = squares


cdef inline void solve(System* s) noexcept nogil:
    if s.band == 4:
        factorise(s, 4, s.columns)
    else:
        factorise(s, s.band, s.columns)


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


cdef inline void subtract(
    double* out, const double* given, const double* values, Py_ssize_t stride,
    const double* shift, Py_ssize_t terms, Py_ssize_t size
) noexcept nogil:
    """Take a few terms of the fit from the given values, in a loop that can be vectorised."""
    cdef Py_ssize_t i, j
    cdef double value
    cdef double held[5]
    for j in range(terms):
        held[j] = shift[j]
    for i in range(size):
        value = given[i]
        for j in range(terms):
            value -= values[j * stride + i] * held[j]
        out[i] = value


cdef inline double residual(System* s, List* points, Py_ssize_t place) noexcept nogil:
    cdef const double* shift = s.shift + first_column(s, points, place)
    cdef double value = row(s, points, TARGET)[place]
    cdef Py_ssize_t j
    for j in range(s.band):
        value -= points.data[j * points.stride + place] * shift[j]
    return value


cdef inline void residuals(
    System* s, List* points, Py_ssize_t start, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i, done = 0, stride = points.stride
    cdef const double* given = row(s, points, TARGET) + start
    cdef const double* values
    if s.band < s.columns:
        for i in range(size):
            out[i] = residual(s, points, start + i)
        return
    while done < s.band:
        values = points.data + done * stride + start
        if s.band - done >= 5:
            subtract(out, given, values, stride, s.shift + done, 5, size)
            done += 5
        elif s.band - done >= 2:
            subtract(out, given, values, stride, s.shift + done, 2, size)
            done += 2
        else:
            subtract(out, given, values, stride, s.shift + done, 1, size)
            done += 1
        given = out


cdef wide measure(System* s, List* points, double* out, double* farthest) noexcept nogil:
    """The residuals of a list's points, and the greatest distance."""
    cdef double most[4]  # chains of comparisons that run side by side
    cdef double value
    cdef Py_ssize_t i, j
    residuals(s, points, 0, points.size, out)
    for j in range(4):
        most[j] = out[points.size + j] = 0
    for i in range((points.size + 3) // 4):
        for j in range(4):
            value = fabs(out[4 * i + j])
            most[j] = value if value > most[j] else most[j]
    farthest[0] = max(max(most[0], most[1]), max(most[2], most[3]))


cdef inline void gather(
    System* s, List* source, const int* chosen, Py_ssize_t size, List* to
) noexcept nogil:
    """Copy some points of a list, in order, to another or over itself."""
    cdef Py_ssize_t i, j, place, stride = source.stride, to_stride = to.stride
    cdef double* given
    cdef double* out
    for j in range(0, s.rows, 4):
        given, out = source.data + j * stride, to.data + j * to_stride
        for i in range(size):
            place = chosen[i]
            out[i] = given[place]
            out[i + to_stride] = given[place + stride]
            out[i + 2 * to_stride] = given[place + 2 * stride]
            out[i + 3 * to_stride] = given[place + 3 * stride]
    to.size, to.alive = size, s.alive


cdef inline void report_drops(System* s, List* points) noexcept nogil:
    cdef const double* own = row(s, points, TARGET)
    cdef double* outer = row(s, points - 1, TARGET)
    cdef const int* slot = points.slot
    cdef Py_ssize_t i
    for i in range(points.size):
        outer[slot[i]] = own[i]


cdef inline void tidy(System* s, List* points, bint outermost) noexcept nogil:
    """Close up the gaps left by dropped points."""
    cdef const double* target = row(s, points, TARGET)
    cdef int* chosen = points.slot + points.stride  # the room of the list inside, now void
    cdef Py_ssize_t i, size = 0
    for i in range(points.size):
        chosen[size] = <int>i
        size += target[i] == target[i]
    if not outermost:
        report_drops(s, points)
        for i in range(size):
            points.slot[i] = points.slot[chosen[i]]
    gather(s, points, chosen, size, points)


cdef inline (double, double) plan(
    System* s, List* points, double highest, int sample, int cut_rank, int list_rank
) noexcept nogil:
    """A cut and a budget that would suit a sample of a list's points."""
    cdef double top[LONG_LIST_RANK]
    cdef Py_ssize_t i, j, step = points.size // sample
    cdef double value, higher, cut, norms = 0
    for j in range(list_rank):
        top[j] = 0
    for i in range(sample):
        norms += row(s, points, NORM)[i * step + step // 2]
        value = fabs(residual(s, points, i * step + step // 2))
        value = value if value > 0 else 0  # NaN for a dropped point
        for j in range(list_rank):  # an insertion sort without branches
            higher = value if value > top[j] else top[j]
            value = value if value < top[j] else top[j]
            top[j] = higher
    cut = max(points.cut, min(highest, top[cut_rank - 1]))
    return cut, fabs(cut - top[list_rank - 1]) * sample / norms


cdef wide choose(
    System* s, List* points, double cut, double budget, int* chosen, Py_ssize_t* found
) noexcept nogil:
    """The points that could reach a cut within a budget, and how many they are."""
    cdef const double* norms = row(s, points, NORM)
    cdef double block[BLOCK]
    cdef Py_ssize_t i, count, start = 0, size = 0
    while start < points.size:
        count = min(<Py_ssize_t>BLOCK, points.size - start)
        residuals(s, points, start, count, block)
        for i in range(count):
            block[i] = fabs(block[i]) + norms[start + i] * budget
        for i in range(count):
            chosen[size] = <int>(start + i)
            size += block[i] >= cut
        start += count
    found[0] = size


cdef inline bint narrow(System* s, List* parent, double highest) noexcept nogil:
    """Make a list inside another, with a cut up to `highest`, unless it is hardly shorter."""
    cdef List* child = parent + 1
    cdef int* chosen = parent.slot + parent.stride
    cdef Py_ssize_t size
    cdef double cut, budget
    if parent.size > LONG:
        cut, budget = plan(s, parent, highest, LONG_SAMPLE, LONG_CUT_RANK, LONG_LIST_RANK)
    else:
        cut, budget = plan(s, parent, highest, SAMPLE, CUT_RANK, LIST_RANK)
    budget = min(budget, parent.budget - drift(s, parent.origin))
    if not 0 <= budget < INFINITY:
        return False

    choose(s, parent, cut, budget, chosen, &size)
    if 3 * size > 2 * parent.size:
        return False
    child.data, child.slot = parent.data + s.rows * parent.stride, chosen
    child.stride = size + (-size & (LINE - 1))
    child.cut, child.budget = cut, budget
    memcpy(child.origin, s.shift, s.columns * sizeof(double))
    gather(s, parent, chosen, size, child)
    return True


cdef wide load(System* s, List* points, const double* values, const double* target) noexcept nogil:
    """Fill the outermost list and, if they are dense, the normal equations."""
    cdef Py_ssize_t i, j, block, size, n = points.size
    cdef const double* part
    cdef double* norms = row(s, points, NORM)
    cdef double* index = row(s, points, INDEX)
    memcpy(points.data, values, s.band * n * sizeof(double))
    memcpy(row(s, points, TARGET), target, n * sizeof(double))
    for i in range(n):
        norms[i], index[i] = 0, <int>i
    for j in range(s.band):
        for i in range(n):
            norms[i] += values[j * n + i] * values[j * n + i]
    for i in range(n):
        norms[i] = sqrt(norms[i])
    for block in range((n + BLOCK - 1) // BLOCK if s.band == s.columns else 0):
        part, size = points.data + block * BLOCK, min(n - block * BLOCK, <Py_ssize_t>BLOCK)
        for i in range(s.band):
            for j in range(i, s.band):
                s.gram[i * s.band + j - i] += dot(part + i * n, part + j * n, size)
            s.moment[i] += dot(part + i * n, part + s.band * n, size)
        s.total += dot(part + s.band * n, part + s.band * n, size)


def peel(
    const double[:, ::1] values,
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
    double densest,
    double early,
):
    """Remove layers for as long as the downdates can be trusted. See ``_kernel.pyi``."""
    cdef Py_ssize_t band = values.shape[0], n = values.shape[1]
    cdef Py_ssize_t i, j, before, depth = 0, count = 0, steps = 0, work = 0
    cdef Py_ssize_t shortest = SAMPLE + 18 * band, pivots = band if band < columns else band + 1
    cdef double most, start_squares, highest = INFINITY
    cdef bint worn = False
    cdef System s
    cdef List lists[MAX_DEPTH]
    cdef List* points = lists
    s.columns, s.band, s.total, s.alive = columns, band, 0, n
    s.rows = (band + FIRST + (band < columns) + 3) // 4 * 4  # `gather` takes four at a time

    layer_array = np.full(n, -2, dtype=np.intc)
    record_array = np.empty((n, 3))
    shift_array = np.zeros(columns)
    cdef int[::1] layer = layer_array
    cdef double[:, ::1] record = record_array
    cdef double[::1] shift = shift_array
    # Each list is at most 2/3 of its parent, so all fit in 3 n. The unused end is never touched.
    cdef Py_ssize_t room = 3 * n + LINE * MAX_DEPTH
    cdef double[::1] data = np.empty(room * s.rows)
    cdef int[::1] slots = np.empty(room, dtype=np.intc)
    cdef double[::1] found = np.empty(n + 4)
    cdef double[:, ::1] matrices = np.zeros((2, columns * band))
    cdef double[:, ::1] vectors = np.zeros((MAX_DEPTH + 3, columns))
    cdef double* start_pivots = &vectors[MAX_DEPTH + 1, 0]

    s.shift, s.moment, s.spare = &shift[0], &vectors[MAX_DEPTH, 0], &vectors[MAX_DEPTH + 2, 0]
    s.gram, s.factor = &matrices[0, 0], &matrices[1, 0]
    for i in range(MAX_DEPTH):
        lists[i].origin = &vectors[i, 0]
    points.data, points.slot = &data[-(<size_t>&data[0] // 8) % LINE], &slots[0]
    points.stride = points.size = points.alive = n
    points.cut, points.budget = -INFINITY, INFINITY

    with nogil:
        load(&s, points, &values[0, 0], &target[0])
        for i in range(n if band < columns else 0):
            row(&s, points, FIRST)[i] = first[i]
            tally(&s, points, i, 1)
        for i in range(columns):
            s.gram[i * band] += ridge
        solve(&s)
        if band == columns:
            invert(&s)
        start_squares = s.total
        for i in range(columns):
            start_pivots[i] = s.factor[i * pivots]

        while not worn:
            # Leave the lists that may no longer hold all the points beyond the threshold.
            while depth and not (
                points.cut <= highest and drift(&s, points.origin) <= points.budget
            ):
                report_drops(&s, points)
                depth, points = depth - 1, points - 1
            while points.size > shortest and depth < MAX_DEPTH - 1:
                work += points.size
                if 3 * (points.alive - s.alive) > points.size:
                    tidy(&s, points, depth == 0)
                elif narrow(&s, points, highest):
                    depth, points = depth + 1, points + 1
                else:
                    break
            work += points.size + columns * band
            measure(&s, points, &found[0], &most)
            highest = threshold if most >= threshold else factor * most - margin
            if highest < points.cut:
                if most < points.cut:  # then it is not known to be the greatest
                    highest = nextafter(points.cut, -INFINITY)
                continue
            if steps and most <= floor:
                break
            if most < threshold:
                record[count, 0] = s.alive
                record[count, 1] = most
                record[count, 2] = s.squares / (most * most)
                densest = max(densest, record[count, 2]) if densest >= 0 else densest
                count += 1
                threshold = highest

            before = s.alive
            for i in range(points.size):
                if fabs(found[i]) >= threshold:
                    worn |= not drop(&s, points, i)
                    row(&s, points, TARGET)[i] = NAN
                    layer[<Py_ssize_t>row(&s, points, INDEX)[i]] = <int>count - 1
                    s.alive -= 1
            steps += 1
            if s.alive < smallest or s.alive < early * densest or s.alive == before:
                break

            if band < columns:
                solve(&s)
            worn |= not s.squares > SQUARES_FALL * start_squares
            for i in range(columns):
                worn |= not 0 < s.factor[i * pivots] * PIVOT_FALL < start_pivots[i]
            if reach < INFINITY:
                worn |= drift(&s, lists[0].origin) > reach * sqrt(max(threshold, 0.0))
            if work > SIGNAL_EVERY:
                work = 0
                with gil:
                    PyErr_CheckSignals()

    return layer_array, record_array[:count], threshold, shift_array, steps


def peel_sorted(
    const double[::1] values, double factor, double margin, double floor, Py_ssize_t smallest
):
    cdef Py_ssize_t n = values.shape[0], low = 0, high = n, count = 0, i
    arrays = np.empty(n, dtype=np.intc), np.empty((n, 3))
    cdef int[::1] layer = arrays[0]
    cdef double[:, ::1] record = arrays[1]
    cdef double origin = 0, scale = 1, total = 0, squares = 0, start_squares = 0
    cdef double mean, value, width, size, threshold = INFINITY
    with nogil:
        while high - low >= smallest:
            if not squares - total * total / (high - low) > SQUARES_FALL * start_squares:
                origin, total, squares = values[(low + high) // 2], 0, 0
                scale = values[high - 1] - values[low] or 1
                for i in range(low, high):
                    value = (values[i] - origin) / scale
                    total, squares = total + value, squares + value * value
                start_squares = squares
            mean = scale * total / (high - low)
            width = max(mean - (values[low] - origin), values[high - 1] - origin - mean)
            if width < threshold or not count:
                size = max(-values[low], values[high - 1]) + fabs(origin + mean)
                record[count, 0], record[count, 1] = high - low, width
                record[count, 2] = (squares - total * mean / scale) * (scale / width) ** 2
                count, threshold = count + 1, factor * width - margin * size
                if width <= floor * size:
                    record[count - 1, 1] = 0
                    break
            while low < high and not mean - (values[low] - origin) < threshold:
                value, layer[low], low = (values[low] - origin) / scale, <int>count - 1, low + 1
                total, squares = total - value, squares - value * value
            while low < high and not values[high - 1] - origin - mean < threshold:
                high -= 1
                value, layer[high] = (values[high] - origin) / scale, <int>count - 1
                total, squares = total - value, squares - value * value
        layer[low:high] = <int>count - 1
    return arrays[0], arrays[1][:count]
