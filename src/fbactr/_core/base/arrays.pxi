"""Passes NumPy arrays into and out of the core.

No other file uses NumPy's C API, which is slow to compile. ``ints_of``, ``doubles_of`` and ``size_of`` take
only arrays that one of the other functions here returned.
"""

cimport numpy as cnp
from libc.string cimport memcpy
# Uses blas: all_finite; memory: copy

cnp.import_array()


cdef bint is_array(object value) noexcept:
    return cnp.PyArray_Check(value)


cdef object as_ints(object values):
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef object as_doubles(object values):
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef object new_array(const void* values, cnp.npy_intp count, int kind):
    cdef cnp.ndarray array = cnp.PyArray_ZEROS(1, &count, kind, 0)
    if values != NULL:
        memcpy(cnp.PyArray_DATA(array), values, count * cnp.PyArray_ITEMSIZE(array))
    return array


cdef object new_ints(const int* values, Py_ssize_t count):
    """A copy of ``values`` as an array, or zeros for NULL."""
    return new_array(values, count, cnp.NPY_INT)


cdef object new_doubles(const double* values, Py_ssize_t count):
    """A copy of ``values`` as an array, or zeros for NULL."""
    return new_array(values, count, cnp.NPY_DOUBLE)


cdef object new_flags(const char* values, Py_ssize_t count):
    """A copy of ``values``, each 0 or 1, as a boolean array."""
    return new_array(values, count, cnp.NPY_BOOL)


cpdef object joined(parts):
    """Integers and arrays of them, flattened into one array. On short ones it is quicker than NumPy."""
    cdef list arrays = [as_ints(part) for part in parts]
    cdef Py_ssize_t count = 0
    for array in arrays:
        count += size_of(array)
    cdef object result = new_ints(NULL, count)
    cdef int* target = ints_of(result)
    for array in arrays:
        memcpy(target, ints_of(array), size_of(array) * sizeof(int))
        target += size_of(array)
    return result


def copy_if_finite(values, tuple shape, cnp.ndarray target not None, Py_ssize_t first):
    """Copy ``values`` into ``target`` from index ``first``, much quicker than NumPy on short arrays.

    False, with nothing copied, unless it is a finite, contiguous float64 array of this shape that fits.
    """
    if type(values) is not cnp.ndarray or values.shape != shape:
        return False
    if not (is_plain(values) and is_plain(target)):
        return False
    cdef int count = size_of(values)
    if not (0 <= first <= size_of(target) - count and all_finite(count, doubles_of(values))):
        return False
    copy(count, doubles_of(values), doubles_of(target) + first)
    return True


cdef inline bint is_plain(cnp.ndarray array) noexcept:
    return cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array)


cdef int fill(double* target, int capacity, object values) except -1:
    """Copy numbers to the start of ``target``."""
    cdef object numbers = as_doubles(values)
    if size_of(numbers) > capacity:
        raise ValueError(f"there is capacity for {capacity} numbers, not {size_of(numbers)}")
    copy(size_of(numbers), doubles_of(numbers), target)
    return 0


cdef int* ints_of(object array) noexcept:
    return <int*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef double* doubles_of(object array) noexcept:
    return <double*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef int size_of(object array) noexcept:
    cdef int axis, size = 1
    for axis in range(cnp.PyArray_NDIM(<cnp.ndarray> array)):
        size *= <int> cnp.PyArray_DIM(<cnp.ndarray> array, axis)
    return size
