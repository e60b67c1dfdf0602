# Memory for compiled classes, which NumPy allocates and frees.

cdef enum:
    PADDING = 8  # spare entries, since SIMD loops run past the end to a whole number of vectors


cdef class Owner:
    """Keeps the arrays that a class points into."""

    cdef list arrays

    def __cinit__(self, *arguments):
        self.arrays = []

    cdef double *floats(self, Py_ssize_t count, values=None) except NULL:
        """Zeros, or a copy of `values`, followed by PADDING spare entries."""
        array = np.zeros(count + PADDING)
        if values is not None:
            array[:count] = values
        self.arrays.append(array)
        cdef double[::1] view = array
        return &view[0]

    cdef Py_ssize_t *integers(self, Py_ssize_t count, values=None) except NULL:
        array = np.zeros(count + 1, dtype=np.intp)
        if values is not None:
            array[:count] = values
        self.arrays.append(array)
        cdef Py_ssize_t[::1] view = array
        return &view[0]
