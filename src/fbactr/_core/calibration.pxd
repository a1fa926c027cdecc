from fbactr._core.program cimport Frame, ScaledProgram


cdef int calibrate(ScaledProgram scaled, const Frame* frame) except -1
cdef void weigh_pairs(ScaledProgram scaled) noexcept nogil
