from fbactr._core.settings cimport Settings


cdef int scale_rows(ScaledNlp scaled, StaticScaling scaling, Settings settings) except -1
