from fbactr._core.region cimport Goal, Region


cdef void measure(Region region) noexcept nogil
cdef bint is_stationary(Region region, const Goal* goal) noexcept nogil
cdef bint is_finished(Region region, const Goal* goal) noexcept nogil
cdef bint is_worthless(Region region, const Goal* goal) noexcept nogil
cdef bint is_stuck(Region region) noexcept nogil
cdef bint has_diverged(Region region) noexcept nogil
cdef bint only_restores(Region region, const Goal* goal) noexcept nogil
cdef void watch_progress(Region region, double ratio, const Goal* goal) noexcept nogil
