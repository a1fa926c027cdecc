from fbactr._core.settings cimport Settings


cdef int weigh_rows(ScaledProgram scaled, Frame frame, Settings settings) except -1
