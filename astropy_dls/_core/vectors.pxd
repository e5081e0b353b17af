"""What the compiled loops share, to use the processor's vectors."""

# A function that "returns" `wide` returns nothing, and is compiled twice where the loader can
# choose: for any x86-64, and for AVX2. Neither fuses products with sums, so their bits agree.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 8 && !defined(__clang__)
    #define DLS_WIDE __attribute__((target_clones("avx2", "default"), flatten)) void
    #else
    #define DLS_WIDE void
    #endif
    """
    ctypedef void wide "DLS_WIDE"


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double parts[8]  # separate sums, which the compiler may vectorise
    cdef Py_ssize_t i, j
    for j in range(8):
        parts[j] = 0
    for i in range(size // 8):
        for j in range(8):
            parts[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(size // 8 * 8, size):
        parts[0] += a[i] * b[i]
    for j in range(4):
        parts[j] += parts[j + 4]
    return (parts[0] + parts[2]) + (parts[1] + parts[3])
