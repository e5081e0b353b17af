# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The inner loops of the chain of states. See ``_chain.pyi``.

Each node waits for the last one's result, which leaves the processor idle. So four fits go side by
side, a lane each, in little more time than one. In the loops over lanes nothing may branch, so
truth is 1.0 there.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from .._method.vectors cimport wide

cdef enum:
    LANES = 4


cdef struct Node:
    double step
    double push[3]
    double y
    double w[LANES]
    double freedom[LANES]
    double gain[3][LANES]  # how the size of the next move depends on the state,
    double pull[LANES]  # its size from a state of zero,
    double share[LANES]  # and its variance given the state, over the freedom
    double state[3][LANES]
    double move[LANES]
    double joins[LANES]  # whether the level goes on with a run,
    double drop[LANES]  # and whether that is rejected, if it ends here


cdef struct Chain:
    Node* nodes
    Py_ssize_t n
    double prior[3]
    double start[7][LANES]  # the covariance at the first node, and its determinant


cdef void free(Chain* chain, int lane, const double* freedom) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(chain.n - 1):
        chain.nodes[i].freedom[lane] = freedom[i]


cdef wide solve(Chain* chain) noexcept nogil:
    """Gather the information from the last node to the first, then walk forward."""
    cdef double s[9][LANES]  # the matrix [[a, b, c], [b, e, f], [c, f, g]], and p, q, r
    cdef double a, b, c, e, f, g, p, q, r, d, h, m0, m1, m2, u0, u1, u2, k0, k1, k2, pull, v, y
    cdef Py_ssize_t i, j, n = chain.n
    cdef Node* node = chain.nodes + n - 1
    memset(s, 0, sizeof(s))
    for j in range(LANES):
        s[0][j], s[6][j] = node.w[j], node.w[j] * node.y
    for i in range(n - 1):
        node -= 1
        m0, m1, m2, d, y = node.push[0], node.push[1], node.push[2], node.step, node.y
        h = d * d / 2
        for j in range(LANES):
            a, b, c, e, f, g = s[0][j], s[1][j], s[2][j], s[3][j], s[4][j], s[5][j]
            p, q, r = s[6][j], s[7][j], s[8][j]
            u0 = a * m0 + b * m1 + c * m2
            u1 = b * m0 + e * m1 + f * m2
            u2 = c * m0 + f * m1 + g * m2
            node.share[j] = v = 1 / (1 + node.freedom[j] * fabs(u0 * m0 + u1 * m1 + u2 * m2))
            v *= node.freedom[j]
            node.pull[j] = pull = v * (p * m0 + q * m1 + r * m2)
            k0, k1, k2 = v * u0, v * u1, v * u2
            node.gain[0][j], node.gain[1][j], node.gain[2][j] = k0, k1, k2
            a, b, c = a - k0 * u0, b - k0 * u1, c - k0 * u2
            e, f, g = e - k1 * u1, f - k1 * u2, g - k2 * u2
            p, q, r = p - pull * u0, q - pull * u1, r - pull * u2
            u0, u1, u2 = c + d * b + h * a, f + d * e + h * b, g + d * f + h * c
            s[0][j], s[1][j], s[2][j] = a + node.w[j], b + d * a, u0
            s[3][j], s[4][j], s[5][j] = e + d * (2 * b + d * a), u1 + d * u0, u2 + d * u1 + h * u0
            s[6][j], s[7][j], s[8][j] = p + node.w[j] * y, q + d * p, r + d * q + h * p

    for j in range(LANES):
        a, b, c = s[0][j] + chain.prior[0], s[1][j], s[2][j]
        e, f, g = s[3][j] + chain.prior[1], s[4][j], s[5][j] + chain.prior[2]
        p, q, r = s[6][j], s[7][j], s[8][j]
        u0, u1, u2 = e * g - f * f, c * f - b * g, b * f - c * e
        chain.start[6][j] = v = 1 / (a * u0 + b * u1 + c * u2)
        e, f, g = (a * g - c * c) * v, (b * c - a * f) * v, (a * e - b * b) * v
        a, b, c = u0 * v, u1 * v, u2 * v
        chain.start[0][j], chain.start[1][j], chain.start[2][j] = a, b, c
        chain.start[3][j], chain.start[4][j], chain.start[5][j] = e, f, g
        s[0][j] = a * p + b * q + c * r
        s[1][j] = b * p + e * q + f * r
        s[2][j] = c * p + f * q + g * r
    for i in range(n):
        m0, m1, m2, d = node.push[0], node.push[1], node.push[2], node.step
        h = d * d / 2
        for j in range(LANES):
            u0, u1, u2 = s[0][j], s[1][j], s[2][j]
            node.state[0][j], node.state[1][j], node.state[2][j] = u0, u1, u2
            u0, u1 = u0 + d * u1 + h * u2, u1 + d * u2
            pull = node.pull[j] - node.gain[2][j] * u2 - node.gain[1][j] * u1
            node.move[j] = pull = pull - node.gain[0][j] * u0
            s[0][j], s[1][j], s[2][j] = u0 + pull * m0, u1 + pull * m1, u2 + pull * m2
        node += 1


cdef void charge(Chain* chain, int lane, double* squares, double* shares) noexcept nogil:
    """A node's cost is half of its squares less the logarithm of its share."""
    cdef Py_ssize_t i
    cdef const Node* node
    for i in range(chain.n):
        node = chain.nodes + i
        squares[i], shares[i] = node.w[lane] * (node.y - node.state[0][lane]) ** 2, 1
        if node.freedom[lane] > 0:
            squares[i] += node.move[lane] ** 2 / node.freedom[lane]
            shares[i] = node.share[lane]
    shares[0] *= fabs(chain.start[6][lane])


cdef wide find_runs(
    Chain* chain, const double* rules, double significant, double[LANES] above, double[LANES] below
) noexcept nogil:
    cdef double s[8][LANES]  # a run's side, count, sum, peak, area and height; its limits
    cdef double off, z, side, joins, count, total, peak, area, height, drop, root, edge, narrow
    cdef Py_ssize_t i, j, n = chain.n
    cdef Node* node
    memset(s, 0, sizeof(s))
    for j in range(LANES):
        s[6][j], s[7][j] = (above[j] + below[j]) / 2, (above[j] - below[j]) / 2
    for i in range(n):
        node, root, edge, narrow = chain.nodes + i, rules[i], rules[n + i], rules[2 * n + i]
        if root == 0:
            continue
        for j in range(LANES):
            off = node.y - node.state[0][j]
            side = (1.0 if off * root >= edge else 0.0) - (1.0 if off * root <= -edge else 0.0)
            node.joins[j] = joins = 1.0 if side == s[0][j] else 0.0
            off, z = fabs(off), fabs(off) * root
            count, total, peak = s[1][j] * joins + 1, s[2][j] * joins + z, s[3][j] * joins
            area, height = s[4][j] * joins + off * narrow, s[5][j] * joins
            peak, height = peak if peak > z else z, height if height > off else off
            s[0][j], s[1][j], s[2][j] = side, count, total
            s[3][j], s[4][j], s[5][j] = peak, area, height
            z, off = peak * peak * count, total * total
            z = z if z > off else off
            drop = fabs(side) if z > significant * significant * count else 0.0
            drop = drop if area <= height else 0.0
            node.drop[j] = drop if count <= s[6][j] + side * s[7][j] else 0.0


cdef wide drop_runs(
    Chain* chain, const double* w, const double* open, double* changed
) noexcept nogil:
    cdef double s[4][LANES]  # the next level's `joins`, its run's `drop`, and the arguments
    cdef double weight, change
    cdef Py_ssize_t i, j
    cdef Node* node
    for j in range(LANES):
        s[0][j], s[1][j], s[2][j], s[3][j] = 0, 0, open[j], 0
    for i in range(chain.n - 1, -1, -1):
        node, weight = chain.nodes + i, w[i]
        if weight == 0:
            continue
        for j in range(LANES):
            s[1][j] = s[0][j] * s[1][j] + (1 - s[0][j]) * node.drop[j]
            s[0][j] = node.joins[j]
            change = s[2][j] * (weight * (1 - s[1][j]) - node.w[j])
            node.w[j] += change
            s[3][j] += fabs(change)
    for j in range(LANES):
        changed[j] = s[3][j]


cdef inline Py_ssize_t rung(Py_ssize_t step, Py_ssize_t count) noexcept nogil:
    return step if step < count else 2 * count - 1 - step


cdef class Lanes:
    cdef double[::1] memory
    cdef Chain chain

    def __init__(self, const double[::1] step, const double[:, ::1] push):
        cdef Chain* chain = &self.chain
        cdef Py_ssize_t i, j
        chain.n = step.shape[0] + 1
        self.memory = np.zeros(chain.n * sizeof(Node) // sizeof(double))
        chain.nodes = <Node*>&self.memory[0]
        for i in range(chain.n - 1):
            chain.nodes[i].step = step[i]
            for j in range(3):
                chain.nodes[i].push[j] = push[i, j]

    def pose(self, prior, const double[::1] y, const double[::1] w):
        cdef Chain* chain = &self.chain
        cdef Py_ssize_t i, j
        chain.prior = prior
        for i in range(chain.n):
            chain.nodes[i].y = y[i]
            for j in range(LANES):
                chain.nodes[i].w[j] = w[i]
        return self

    def costs(self, const double[:, ::1] freedoms):
        cdef Chain* chain = &self.chain
        cdef int lane, count = min(freedoms.shape[0], <Py_ssize_t>LANES)
        array = np.empty((2, count, chain.n))
        cdef double[:, :, ::1] out = array
        with nogil:
            for lane in range(count):
                free(chain, lane, &freedoms[lane, 0])
            solve(chain)
            for lane in range(count):
                charge(chain, lane, &out[0, lane, 0], &out[1, lane, 0])
        return (array[0] - np.log(array[1])).sum(axis=1) / 2

    def smooth(self, const double[::1] freedom):
        cdef Chain* chain = &self.chain
        array = np.empty((2, chain.n))
        cdef double[:, ::1] out = array
        cdef double a, b, c, e, f, g, d, h, k0, k1, k2, u0, u1, u2, v
        cdef const double* m
        cdef Node* node
        cdef Py_ssize_t i
        with nogil:
            free(chain, 0, &freedom[0])
            solve(chain)
            a, b, c = chain.start[0][0], chain.start[1][0], chain.start[2][0]
            e, f, g = chain.start[3][0], chain.start[4][0], chain.start[5][0]
            for i in range(chain.n):
                node = chain.nodes + i
                out[0, i], out[1, i] = node.state[0][0], fabs(a)
                m, d, h = node.push, node.step, node.step * node.step / 2
                k0, k1, k2 = node.gain[0][0], node.gain[1][0], node.gain[2][0]
                u0, u1, u2 = a + d * b + h * c, b + d * e + h * f, c + d * f + h * g
                e += d * (2 * f + d * g)
                a, b, c, f = u0 + d * u1 + h * u2, u1 + d * u2, u2, f + d * g
                u0 = a * k0 + b * k1 + c * k2
                u1 = b * k0 + e * k1 + f * k2
                u2 = c * k0 + f * k1 + g * k2
                v = node.share[0] * node.freedom[0] + u0 * k0 + u1 * k1 + u2 * k2
                a += m[0] * (v * m[0] - 2 * u0)
                e += m[1] * (v * m[1] - 2 * u1)
                g += m[2] * (v * m[2] - 2 * u2)
                b += v * m[0] * m[1] - m[0] * u1 - m[1] * u0
                c += v * m[0] * m[2] - m[0] * u2 - m[2] * u0
                f += v * m[1] * m[2] - m[1] * u2 - m[2] * u1
        return array[0], array[1]

    def evaluate(self, const double[::1] freedom, const double[::1] places, const double[::1] t):
        cdef Chain* chain = &self.chain
        array = np.empty(t.shape[0])
        cdef double[::1] out = array
        cdef Py_ssize_t i = 0, k
        cdef const Node* node
        cdef double d, level, slope, bend, jerk
        with nogil:
            free(chain, 0, &freedom[0])
            solve(chain)
            for k in range(chain.n):
                node = chain.nodes + k
                level, slope, bend = node.state[0][0], node.state[1][0], node.state[2][0] / 2
                jerk = node.move[0] / (6 * node.step) if node.step > 0 else 0
                while i < t.shape[0] and (k == chain.n - 1 or not places[k + 1] <= t[i]):
                    d = t[i] - places[k]
                    out[i] = level + d * (slope + d * (bend + d * jerk))
                    i += 1
        return array

    def stiffen(
        self,
        const double[:, ::1] freedoms,
        walks,
        const double[::1] w,
        const double[:, ::1] rules,
        double significant,
        int rounds,
    ):
        cdef Chain* chain = &self.chain
        cdef Py_ssize_t count = freedoms.shape[0], readings = 0, i, level, reading
        cdef double[LANES] above, below, open, changed
        cdef Py_ssize_t[LANES] first, steps, done, turn
        cdef int lane, busy = len(walks)
        for lane in range(LANES):
            above[lane], below[lane], ways = walks[lane] if lane < busy else (0, 0, 0)
            first[lane], steps[lane], done[lane], turn[lane] = readings, ways * count, 0, 0
            readings += ways
            free(chain, lane, &freedoms[0, 0])
        array = np.empty((3, readings, count, chain.n))
        flags = np.empty((readings, count, chain.n), dtype=np.uint8)
        cdef double[:, :, :, ::1] out = array
        cdef unsigned char[:, :, ::1] rejected = flags

        with nogil:
            while busy:
                solve(chain)
                for lane in range(LANES):
                    turn[lane] += 1
                    open[lane] = turn[lane] < rounds
                find_runs(chain, &rules[0, 0], significant, above, below)
                drop_runs(chain, &w[0], open, changed)
                for lane in range(LANES):
                    if changed[lane] > 0 or done[lane] == steps[lane]:
                        continue
                    reading, level = first[lane] + done[lane] // count, rung(done[lane], count)
                    charge(chain, lane, &out[1, reading, level, 0], &out[2, reading, level, 0])
                    for i in range(chain.n):
                        out[0, reading, level, i] = chain.nodes[i].state[0][lane]
                        rejected[reading, level, i] = chain.nodes[i].w[lane] < w[i]
                    done[lane], turn[lane] = done[lane] + 1, 0
                    if done[lane] == steps[lane]:
                        busy -= 1
                    else:
                        free(chain, lane, &freedoms[rung(done[lane], count), 0])
        return array[0], (array[1] - np.log(array[2])) / 2, flags.view(bool)
