"""The core's kernels on NumPy and SciPy arrays, for tests and benchmarks. Built with ``-Dprobes=true``."""

include "kernels.pxi"
include "sparse.pxi"
include "primal_dual.pxi"
include "intervals.pxi"
