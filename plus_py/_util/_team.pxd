ctypedef void (*Task)(void *job, Py_ssize_t start, Py_ssize_t stop) noexcept nogil

cdef void share(Task task, void *job, Py_ssize_t length, Py_ssize_t grain,
                double cost) noexcept nogil
