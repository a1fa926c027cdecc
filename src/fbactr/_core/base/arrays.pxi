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


cdef inline bint is_plain(object values, int kind) noexcept:
    """Whether it is an array that C can read as it is. NumPy is slow to find that out."""
    return (
        cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(<cnp.ndarray> values) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> values)
    )


cdef object as_ints(object values):
    if is_plain(values, cnp.NPY_INT):
        return values
    if is_plain(values, cnp.NPY_BOOL) and cnp.PyArray_NDIM(<cnp.ndarray> values) == 1:
        return widened(<char*> cnp.PyArray_DATA(<cnp.ndarray> values), size_of(values))
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef object widened(const char* flags, int count):
    cdef object numbers = new_ints(NULL, count)
    cdef int i
    for i in range(count):
        ints_of(numbers)[i] = flags[i] != 0
    return numbers


cdef object as_doubles(object values):
    if is_plain(values, cnp.NPY_DOUBLE):
        return values
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef object new_array(const void* values, cnp.npy_intp count, int kind):
    if values == NULL:
        return cnp.PyArray_ZEROS(1, &count, kind, 0)
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &count, kind)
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
    cdef list arrays = [part if type(part) is int else as_ints(part) for part in parts]
    cdef Py_ssize_t count = 0
    for array in arrays:
        count += 1 if type(array) is int else size_of(array)
    cdef object result = new_ints(NULL, count)
    cdef int* target = ints_of(result)
    for array in arrays:
        if type(array) is int:
            target[0] = array
            target += 1
        else:
            memcpy(target, ints_of(array), size_of(array) * sizeof(int))
            target += size_of(array)
    return result


def copy_if_finite(values, tuple shape, cnp.ndarray target not None, Py_ssize_t first):
    """Copy ``values`` into ``target`` from index ``first``, much quicker than NumPy on short arrays.

    False, with nothing copied, unless they are finite, have this shape and fit, and are a contiguous float64
    array or a list of floats and small integers.
    """
    if type(values) is list and all([type(each) is float or is_small_integer(each) for each in values]):
        values = as_doubles(values)
    if not (is_plain(values, cnp.NPY_DOUBLE) and has_shape(values, shape)):
        return False
    if not is_plain(target, cnp.NPY_DOUBLE):
        return False
    cdef int count = size_of(values)
    if not (0 <= first <= size_of(target) - count and all_finite(count, doubles_of(values))):
        return False
    copy(count, doubles_of(values), doubles_of(target) + first)
    return True


cdef inline bint is_small_integer(value) except -1:
    return type(value) is int and -1e15 < value < 1e15


cdef inline bint has_shape(cnp.ndarray array, tuple shape) except -1:
    cdef int axis
    if cnp.PyArray_NDIM(array) != len(shape):
        return False
    for axis in range(len(shape)):
        if cnp.PyArray_DIM(array, axis) != <Py_ssize_t> shape[axis]:
            return False
    return True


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
