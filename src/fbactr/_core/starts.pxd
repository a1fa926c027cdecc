from fbactr._core.workspace cimport Workspace


cdef void complete_start(Workspace workspace, const double* given) noexcept nogil
cdef void sample_start(Workspace workspace, unsigned long long seed, int index) noexcept nogil
cdef int enter_domain(Workspace workspace, unsigned long long seed) except -1 nogil
cdef int reply_locally(Workspace workspace) except -1 nogil
