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
    """The symbolic work for one Jacobian and Hessian. Threads may share it."""

    cdef object sparse_pattern(self):
        if self.pattern is None:
            self.pattern = find_pattern(&self.jacobian, &self.hessian, self.usable)
        return self.pattern

    cpdef tuple null_space_pair(self):
        """Two null spaces for one thread: for the current point, and for the trial point."""
        cdef int size = self.jacobian.columns, rows = self.jacobian.rows
        if not self.is_sparse:
            return DenseNullSpace(size, rows), DenseNullSpace(size, rows)
        shared = SharedSystems(self.pattern)
        return SparseNullSpace(shared), SparseNullSpace(shared)


cdef FactorizationPlan plan_factorization(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, sparse
):
    """Only ``usable`` rows may later be chosen. ``sparse`` is True, False, or None for the cheaper.

    The plan keeps the views that it is given. MemoryError if a factor would be too large.
    """
    cdef FactorizationPlan plan = FactorizationPlan()
    cdef int size = jacobian.columns
    plan.jacobian, plan.hessian, plan.usable = jacobian[0], hessian[0], usable
    plan.flops = (<double> size) ** 3
    if sparse is False or (sparse is None and size <= ALWAYS_DENSE):
        return plan
    cdef FrontTree tree = (<Pattern> plan.sparse_pattern()).tree
    cdef double work = DENSE_SPEEDUP * (
        FACTORIZATIONS * tree.flops + FLOPS_PER_ENTRY * tree.entry_count + FLOPS_PER_NODE * tree.size
    )
    if sparse or size > ALWAYS_SPARSE or work < plan.flops:
        plan.is_sparse, plan.flops, plan.entries = True, work, tree.entry_count
    return plan
