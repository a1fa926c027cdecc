"""The compiled core: the expression graph, the kernels, and the solver built on them."""
