from fbactr._core.descent cimport Descent
from fbactr._core.incumbent cimport Incumbent


cdef int polish(Incumbent best, Descent descent, double* spare) except -1 nogil
