from fbactr._core.assembly cimport Assembly
from fbactr._core.chain_rule cimport Gradients


cdef enum:
    # After an operation's five slopes come its three second slopes again, times its adjoint.
    WEIGHTED_SLOPES = 5
    SLOPES_SIZE = 8


cdef Assembly plan_hessian(Gradients gradients)
