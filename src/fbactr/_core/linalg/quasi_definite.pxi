"""Factorises and solves the regularised KKT system of a convex program, a symmetric quasi-definite matrix.

    ⎡ H   Aᵀ ⎤
    ⎣ A  −δ  ⎦

Any order of pivots then exists (Vanderbei, 1995). The matrix is equilibrated so that few are delayed.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from fbactr._core.base cimport Arena, Sparse
# Uses augmented: Entry, KKTPattern, find_pattern; ldl: FrontStorage, LDLFactor, Symmetric; nullspace:
#   Interruption

cdef double QUASI_DEFINITE_THRESHOLD = 1e-8


cdef QuasiDefiniteSystem quasi_definite_system(const Sparse* jacobian, const Sparse* hessian):
    """Analyse the patterns of A and of H's lower triangle, whose values are read at each factorization."""
    cdef QuasiDefiniteSystem system = QuasiDefiniteSystem()
    system.arena, system.jacobian, system.hessian = Arena(), jacobian[0], hessian[0]
    cdef char* usable = <char*> system.arena.take(jacobian.rows, 1)
    memset(usable, 1, jacobian.rows)
    cdef KKTPattern pattern = find_pattern(jacobian, hessian, usable)
    system.pattern, system.flops, system.entries = pattern, pattern.tree.flops, pattern.tree.entry_count
    return system


@cython.final
cdef class QuasiDefiniteSystem:
    cdef int allocate(self) except -1:
        """Make room for the factor, which the analysis alone does not."""
        cdef KKTPattern pattern = self.pattern
        cdef Arena arena = self.arena
        cdef int k, size = pattern.tree.size, count = pattern.starts[size]
        cdef Symmetric* matrix = <Symmetric*> arena.take(1, sizeof(Symmetric))
        matrix[0] = Symmetric(
            size, arena.ints(size + 1), arena.doubles(size), arena.ints(size + 1), arena.ints(count),
            arena.doubles(count),
        )
        for k in range(size + 1):
            matrix.ranks[k] = k
        self.matrix, self.scales, self.permuted = matrix, arena.doubles(size), arena.doubles(size)
        self.factor = LDLFactor(pattern.tree, FrontStorage(pattern.tree))
        return 0

    cdef bint factorise(
        self, const double* diagonal, const double* weights, Interruption interrupted, void* context
    ) noexcept nogil:
        """Factorise with this ``diagonal``, of the unknowns and then the rows. ``weights`` are its scales."""
        cdef Symmetric* matrix = <Symmetric*> self.matrix
        cdef const Entry* entries = (<KKTPattern> self.pattern).entries
        cdef const int* order = (<KKTPattern> self.pattern).tree.order
        cdef const int* starts = (<KKTPattern> self.pattern).starts
        cdef double value
        cdef int j, k, source, count = 0
        for j in range(matrix.size):
            self.scales[j] = 1 / sqrt(weights[order[j]])
            matrix.diagonal[j] = diagonal[order[j]] / weights[order[j]]
        for j in range(matrix.size):
            for k in range(starts[j], starts[j + 1]):
                source = entries[k].source
                value = self.jacobian.values[source] if source >= 0 else self.hessian.values[~source]
                if value != 0:
                    matrix.indices[count] = entries[k].position
                    matrix.values[count] = value * self.scales[j] * self.scales[entries[k].position]
                    count += 1
            matrix.starts[j + 1] = count
        (<LDLFactor> self.factor).storage.frontal.interrupted = interrupted
        (<LDLFactor> self.factor).storage.frontal.context = context
        return (<LDLFactor> self.factor).factorise(matrix, QUASI_DEFINITE_THRESHOLD)

    cdef void solve(self, double* vector) noexcept nogil:
        """Replace a right-hand side, for the unknowns and then the rows, by the solution."""
        cdef const int* order = (<KKTPattern> self.pattern).tree.order
        cdef int j, size = (<Symmetric*> self.matrix).size
        for j in range(size):
            self.permuted[j] = vector[order[j]] * self.scales[j]
        (<LDLFactor> self.factor).solve(self.permuted)
        for j in range(size):
            vector[order[j]] = self.permuted[j] * self.scales[j]
