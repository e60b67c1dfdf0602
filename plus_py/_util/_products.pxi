# products.h and loops.h, shared among the threads of a team.

from plus_py._util._team cimport share

ctypedef double *Vector
ctypedef const double *const *Vectors

cdef extern from "_util/loops.h" nogil:
    void subtract_in_place(double *, const size_t *, const double *, Py_ssize_t, Py_ssize_t,
                           Py_ssize_t)

cdef extern from "_util/products.h" nogil:
    ctypedef struct Products "PP_Products":
        const Vector *out
        Py_ssize_t left
        Vectors A
        Py_ssize_t k
        Vectors B
        Py_ssize_t first, stop
        double sign
    void add_products(void *, Py_ssize_t, Py_ssize_t) noexcept
    double long_dot(const double *, const double *, Py_ssize_t)
    void dots(double *, Vectors, Py_ssize_t, const double *, Py_ssize_t, Py_ssize_t)
    void add_multiple(double *, double, const double *, Py_ssize_t)
    void substitute(const Vector *, Py_ssize_t, Vectors, Py_ssize_t, Py_ssize_t)

cdef enum:
    PRODUCT_GRAIN = 12  # vectors: a whole number of tiles
    PRODUCT_BATCH = 48  # vectors of A at a time, so that one chunk of each fits in the cache
    SUBSTITUTED = 24  # entries that `substitute` finishes at a time
    STREAMING = 4  # the multiplications of a tile that take as long as reading one entry does


cdef void add_all_products(const Vector *out, Py_ssize_t left, Vectors A, Py_ssize_t k, Vectors B,
                           Py_ssize_t d, Py_ssize_t length, double sign) noexcept nogil:
    """out[:, left:left + d] += sign * A @ B.T, for k and d vectors of this length."""
    cdef Products job = Products(out, left, A, k, B, 0, length, sign)
    share(add_products, &job, d, PRODUCT_GRAIN, <double>d * length * (STREAMING + k))


cdef struct Substitution:
    const Vector *x
    Vectors L
    Py_ssize_t size


cdef void substitute_range(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Substitution *whole = <Substitution *>pointer
    cdef const Vector *x = whole.x + start
    cdef Py_ssize_t count, first = 0
    cdef Products known
    while first < whole.size:
        count = min(<Py_ssize_t>SUBSTITUTED, whole.size - first)
        known = Products(x, first, <Vectors>x, stop - start, whole.L + first, 0, first, -1)
        add_products(&known, 0, count)
        substitute(x, stop - start, whole.L, first, first + count)
        first += count


cdef void solve_lower(const Vector *x, Py_ssize_t k, Vectors L, Py_ssize_t size) noexcept nogil:
    """Replace each of k vectors x by solve(L, x), for the lower triangular L with these rows."""
    cdef Substitution job = Substitution(x, L, size)
    share(substitute_range, &job, k, PRODUCT_GRAIN, <double>size * size / 2 * (STREAMING + k))


cdef struct Streaming:
    # Many vectors that are each read once
    double *out
    const double *v
    Vectors vectors
    Py_ssize_t count, length


cdef inline void subtract_range(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Streaming *job = <Streaming *>pointer
    subtract_in_place(job.out + start, <const size_t *>job.vectors, job.v, job.count, start,
                      stop - start)


cdef inline void subtract_mixture(double *out, const double *coef, Vectors vectors,
                                  Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    """out -= coef @ vectors"""
    cdef Streaming job = Streaming(out, coef, vectors, count, length)
    share(subtract_range, &job, length, 8, <double>STREAMING * count * length)


cdef inline void dots_range(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Streaming *job = <Streaming *>pointer
    dots(job.out + start, job.vectors + start, stop - start, job.v, 0, job.length)


cdef inline void all_dots(double *out, Vectors vectors, Py_ssize_t count, const double *v,
                          Py_ssize_t length) noexcept nogil:
    """out = vectors @ v"""
    cdef Streaming job = Streaming(out, v, vectors, count, length)
    share(dots_range, &job, count, 8, <double>STREAMING * count * length)
