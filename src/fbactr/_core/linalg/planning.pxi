"""Chooses between the dense and the sparse null space, by an estimate of their flops."""

cimport cython

from fbactr._core.base cimport Sparse

cdef int ALWAYS_DENSE = 40  # unknowns
cdef int ALWAYS_SPARSE = 3000
cdef double DENSE_SPEEDUP = 4  # of a flop in BLAS over one in the sparse factorization
# An iteration takes about three sparse factorizations and a dozen solves, which pay for each entry and node.
cdef double FACTORIZATIONS = 3, FLOPS_PER_ENTRY = 50, FLOPS_PER_NODE = 500


@cython.final
cdef class FactorizationPlan:
    """The symbolic work for one Jacobian and Hessian. Immutable, so threads may share it."""

    cpdef tuple twin_spaces(self):
        """Two null spaces for one thread: for the current point, and for the trial point."""
        if self.pattern is None:
            return DenseNullSpace(self.size, self.row_count), DenseNullSpace(self.size, self.row_count)
        first = SparseNullSpace(self.pattern)
        return first, SparseNullSpace(self.pattern, first)


cdef FactorizationPlan plan_factorization(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, sparse
):
    """Only ``usable`` rows may later be chosen. ``sparse`` is True, False, or None for the cheaper.

    MemoryError if a factor would be too large.
    """
    cdef FactorizationPlan plan = FactorizationPlan()
    plan.size, plan.row_count = jacobian.columns, jacobian.rows
    plan.work = (<double> plan.size) ** 3
    if sparse is False or (sparse is None and plan.size <= ALWAYS_DENSE):
        return plan
    cdef Pattern pattern = find_pattern(jacobian, hessian, usable)
    cdef FrontTree tree = pattern.tree
    cdef double work = DENSE_SPEEDUP * (
        FACTORIZATIONS * tree.flops + FLOPS_PER_ENTRY * tree.entry_count + FLOPS_PER_NODE * tree.size
    )
    if sparse or plan.size > ALWAYS_SPARSE or work < plan.work:
        plan.pattern, plan.work, plan.entries = pattern, work, tree.entry_count
    return plan
