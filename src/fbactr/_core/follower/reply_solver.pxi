"""What the certificate asks of any way to find a follower's best reply."""

from fbactr._core.nlp cimport StaticScaling


cdef class ReplySolver:
    """Takes the others' choices from the inputs, and finds a better reply or a bound on the best one."""

    cdef int rescale(self, StaticScaling scaling) except -1:
        """Follow the follower's ``rescale``."""
        return 0

    cdef void configure(self) noexcept:
        """Take the follower's ``control`` and ``tolerance``, which are new for each solve."""

    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil:
        """Lower ``reply.value`` through ``follower.keep_if_better``, or raise ``reply.bound``.

        True if no further solver need be asked. It may overwrite the follower's own entries among the
        inputs, and adds what it spends to ``follower.work``.
        """
        return False
