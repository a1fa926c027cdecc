cdef bint is_array(object value) noexcept
cdef object as_ints(object values)
cdef object as_doubles(object values)
cdef object new_ints(const int* values, Py_ssize_t count)
cdef object new_doubles(const double* values, Py_ssize_t count)
cdef object new_flags(const char* values, Py_ssize_t count)
cpdef object joined(parts)
cdef int fill(double* target, int capacity, object values) except -1
cdef int* ints_of(object array) noexcept
cdef double* doubles_of(object array) noexcept
cdef int size_of(object array) noexcept
