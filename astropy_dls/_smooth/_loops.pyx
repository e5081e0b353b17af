# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the smooth curve. See ``_loops.pyi``."""

import numpy as np

from libc.math cimport INFINITY, fabs, log, sqrt


cdef void solve(
    Py_ssize_t n,
    const double* step,
    const double* push,
    const double* freedom,
    const double* y,
    const double* w,
    const double* prior,
    double* gain,
    double* state,
    double* start,
) noexcept nogil:
    """Gather the information from the last node to the first, then walk forward.

    A move's row of ``gain`` has the three terms by which its size depends on the state, its size
    from a state of zero, and its variance given the state. ``start`` gets the covariance at the
    first node and its determinant.
    """
    cdef double a = w[n - 1], b = 0, c = 0, e = 0, f = 0, g = 0  # [[a, b, c], [b, e, f], [c, f, g]]
    cdef double p = w[n - 1] * y[n - 1], q = 0, r = 0, d, h, u0, u1, u2, k0, k1, k2, pull, v
    cdef const double* m
    cdef Py_ssize_t i
    for i in range(n - 2, -1, -1):
        m, d = push + 3 * i, step[i]
        u0 = a * m[0] + b * m[1] + c * m[2]
        u1 = b * m[0] + e * m[1] + f * m[2]
        u2 = c * m[0] + f * m[1] + g * m[2]
        v = freedom[i] / (1 + freedom[i] * fabs(u0 * m[0] + u1 * m[1] + u2 * m[2]))
        pull = v * (p * m[0] + q * m[1] + r * m[2])
        k0, k1, k2 = v * u0, v * u1, v * u2
        gain[5 * i], gain[5 * i + 1], gain[5 * i + 2] = k0, k1, k2
        gain[5 * i + 3], gain[5 * i + 4] = pull, v
        a, b, c, e, f, g = a - k0 * u0, b - k0 * u1, c - k0 * u2, e - k1 * u1, f - k1 * u2, g - k2 * u2
        p, q, r, h = p - pull * u0, q - pull * u1, r - pull * u2, d * d / 2
        u0, u1, u2 = c + d * b + h * a, f + d * e + h * b, g + d * f + h * c
        e += d * (2 * b + d * a)
        a, b, c, f, g = a + w[i], b + d * a, u0, u1 + d * u0, u2 + d * u1 + h * u0
        p, q, r = p + w[i] * y[i], q + d * p, r + d * q + h * p

    a, e, g = a + prior[0], e + prior[1], g + prior[2]
    start[0], start[1], start[2] = e * g - f * f, c * f - b * g, b * f - c * e
    start[3], start[4], start[5] = a * g - c * c, b * c - a * f, a * e - b * b
    start[6] = 1 / (a * start[0] + b * start[1] + c * start[2])
    for i in range(6):
        start[i] *= start[6]
    u0 = start[0] * p + start[1] * q + start[2] * r
    u1 = start[1] * p + start[3] * q + start[4] * r
    u2 = start[2] * p + start[4] * q + start[5] * r
    for i in range(n - 1):
        m, d = push + 3 * i, step[i]
        state[4 * i], state[4 * i + 1], state[4 * i + 2] = u0, u1, u2
        u0, u1 = u0 + d * (u1 + d * u2 / 2), u1 + d * u2
        pull = gain[5 * i + 3] - gain[5 * i] * u0 - gain[5 * i + 1] * u1 - gain[5 * i + 2] * u2
        state[4 * i + 3] = pull
        u0, u1, u2 = u0 + pull * m[0], u1 + pull * m[1], u2 + pull * m[2]
    state[4 * n - 4], state[4 * n - 3], state[4 * n - 2], state[4 * n - 1] = u0, u1, u2, 0


cdef void spread(
    Py_ssize_t n, const double* step, const double* push, const double* gain, const double* start,
    double* out,
) noexcept nogil:
    """The variance of the curve at each node, and of each move."""
    cdef double a = start[0], b = start[1], c = start[2], e = start[3], f = start[4], g = start[5]
    cdef double d, h, u0, u1, u2, v
    cdef const double* m
    cdef const double* k
    cdef Py_ssize_t i
    for i in range(n - 1):
        m, k, d = push + 3 * i, gain + 5 * i, step[i]
        out[2 * i], h = a, d * d / 2
        u0, u1, u2 = a + d * b + h * c, b + d * e + h * f, c + d * f + h * g
        e += d * (2 * f + d * g)
        a, b, c, f = u0 + d * u1 + h * u2, u1 + d * u2, u2, f + d * g
        u0 = a * k[0] + b * k[1] + c * k[2]
        u1 = b * k[0] + e * k[1] + f * k[2]
        u2 = c * k[0] + f * k[1] + g * k[2]
        out[2 * i + 1] = v = k[4] + u0 * k[0] + u1 * k[1] + u2 * k[2]
        a += m[0] * (v * m[0] - 2 * u0)
        e += m[1] * (v * m[1] - 2 * u1)
        g += m[2] * (v * m[2] - 2 * u2)
        b += v * m[0] * m[1] - m[0] * u1 - m[1] * u0
        c += v * m[0] * m[2] - m[0] * u2 - m[2] * u0
        f += v * m[1] * m[2] - m[1] * u2 - m[2] * u1
    out[2 * n - 2], out[2 * n - 1] = a, 0


cdef void charge(
    Py_ssize_t n, const double* freedom, const double* y, const double* w, const double* gain,
    const double* state, const double* start, double* cost,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        cost[i] = w[i] * (y[i] - state[4 * i]) ** 2 / 2
        if i < n - 1 and freedom[i] > 0:
            cost[i] += (state[4 * i + 3] ** 2 / freedom[i] + log(freedom[i] / gain[5 * i + 4])) / 2
    cost[0] -= log(fabs(start[6])) / 2


def smooth(
    const double[::1] step,
    const double[:, ::1] push,
    const double[::1] freedom,
    const double[::1] prior,
    const double[::1] y,
    const double[::1] w,
):
    cdef Py_ssize_t n = y.shape[0]
    arrays = np.empty((n, 4)), np.empty((n, 2)), np.empty(n)
    cdef double[:, ::1] state = arrays[0], variance = arrays[1], gain = np.empty((n, 5))
    cdef double[::1] cost = arrays[2]
    cdef double[7] start
    with nogil:
        solve(n, &step[0], &push[0, 0], &freedom[0], &y[0], &w[0], &prior[0], &gain[0, 0],
              &state[0, 0], start)
        spread(n, &step[0], &push[0, 0], &gain[0, 0], start, &variance[0, 0])
        charge(n, &freedom[0], &y[0], &w[0], &gain[0, 0], &state[0, 0], start, &cost[0])
    return arrays


def evaluate(const double[::1] t, const double[::1] nodes, const double[:, ::1] state):
    array = np.empty(t.shape[0])
    cdef double[::1] out = array
    cdef Py_ssize_t i, k = 0, last = nodes.shape[0] - 1
    cdef double d, jerk = state[0, 3] / (6 * (nodes[1] - nodes[0])) if nodes[1] > nodes[0] else 0
    with nogil:
        for i in range(t.shape[0]):
            while k < last and nodes[k + 1] <= t[i]:
                k += 1
                d = nodes[k + 1] - nodes[k] if k < last else 0
                jerk = state[k, 3] / (6 * d) if d > 0 else 0
            d = t[i] - nodes[k]
            out[i] = state[k, 0] + d * (state[k, 1] + d * (state[k, 2] / 2 + d * jerk))
    return array


def stiffen(
    const double[::1] step,
    const double[:, ::1] push,
    const double[:, ::1] freedoms,
    const double[::1] prior,
    const double[::1] y,
    const double[::1] w,
    const unsigned char[::1] held,
    double edge,
    double significant,
    Py_ssize_t above,
    Py_ssize_t below,
    const double[::1] widest,
    int rounds,
):
    cdef Py_ssize_t n = y.shape[0], count = freedoms.shape[0], level, i, j, first, cells, changed
    arrays = np.empty((count, n)), np.empty((count, n)), np.zeros((count, n), dtype=np.uint8)
    cdef double[:, ::1] curves = arrays[0], costs = arrays[1]
    cdef unsigned char[:, ::1] rejected = arrays[2]
    cdef double[:, ::1] state = np.empty((n, 4)), gain = np.empty((n, 5))
    cdef double[::1] used = np.array(w), root = np.sqrt(w)
    cdef double[7] start
    cdef double z, sign, total, peak, area, height, wanted
    cdef int turn
    cdef bint drop

    with nogil:
        for level in range(count):
            for turn in range(rounds):
                solve(n, &step[0], &push[0, 0], &freedoms[level, 0], &y[0], &used[0], &prior[0],
                      &gain[0, 0], &state[0, 0], start)
                if turn == rounds - 1:
                    break
                i = changed = 0
                while i < n:  # a run of cells that are all off the curve on one side
                    first, cells, total, peak, area, height = i, 0, 0, 0, 0, 0
                    sign = 1 if y[i] > state[i, 0] else -1
                    while i < n:
                        z = sign * (y[i] - state[i, 0]) * root[i]
                        if (w[i] > 0 or i == first) and (z < edge or held[i]):
                            break
                        if w[i] > 0:
                            cells, total, peak = cells + 1, total + z, max(peak, z)
                            area, height = area + z / root[i] / widest[i], max(height, z / root[i])
                        i += 1
                    i = max(i, first + 1)
                    drop = cells > 0 and max(peak, total / sqrt(cells)) > significant
                    drop = drop and cells <= (above if sign > 0 else below) and area <= height
                    for j in range(first, i):
                        wanted = 0 if drop else w[j]
                        changed += wanted != used[j]
                        used[j] = wanted
                if not changed:
                    break
            charge(n, &freedoms[level, 0], &y[0], &used[0], &gain[0, 0], &state[0, 0], start,
                   &costs[level, 0])
            for i in range(n):
                curves[level, i], rejected[level, i] = state[i, 0], used[i] != w[i]
    return arrays[0], arrays[1], arrays[2].view(bool)


def cheapest(
    const double[:, :, ::1] costs,
    const unsigned char[:, :, ::1] closed,
    const double[::1] toll,
    double crossing,
):
    cdef Py_ssize_t n = costs.shape[0], kinds = costs.shape[1], count = costs.shape[2]
    cdef Py_ssize_t i, j, k, turn, at, last
    array = np.zeros((2, n, kinds, count))
    cdef double[:, :, :, ::1] both = array
    cdef double[:, ::1] best
    cdef double least, fare
    with nogil:
        for turn in range(2):
            for i in range(1, n):
                at = i if turn == 0 else n - 1 - i
                last, fare, best = at + 2 * turn - 1, toll[at + turn - 1], both[turn, at]
                for j in range(kinds):
                    for k in range(count):
                        best[j, k] = both[turn, last, j, k] + costs[last, j, k]
                if turn == 1:
                    change_level(best, fare)
                for k in range(count):
                    least = INFINITY
                    for j in range(kinds):
                        if not closed[at + turn - 1, j, k]:
                            least = min(least, best[j, k] + crossing)
                    for j in range(kinds):
                        if not closed[at + turn - 1, j, k]:
                            best[j, k] = min(best[j, k], least)
                if turn == 0:
                    change_level(best, fare)
    return array[0] + array[1] + costs


cdef inline void change_level(double[:, ::1] best, double fare) noexcept nogil:
    cdef Py_ssize_t j, k
    for k in range(1, best.shape[1]):
        for j in range(best.shape[0]):
            best[j, k] = min(best[j, k], best[j, k - 1] + fare)
    for k in range(best.shape[1] - 2, -1, -1):
        for j in range(best.shape[0]):
            best[j, k] = min(best[j, k], best[j, k + 1] + fare)


def peel_levels(const double[::1] values, const Py_ssize_t[::1] edges, double k, double widest):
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
                    density = (squares - total * mean) / (width * width if k == 2 else width**k)
                if density > best:
                    best, out[0, cell], out[1, cell], out[2, cell] = density, origin + mean, size, width
                if k == 2 and size <= best:
                    break
                if below > above:
                    value, low = values[low] - origin, low + 1
                else:
                    value, high = values[high] - origin, high - 1
                total, squares = total - value, squares - value * value
    return array
