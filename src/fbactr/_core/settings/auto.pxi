"""The default method. Lengths and errors are in scaled units, and symbols are the paper's.

Work is in the units of a ``Budget``, each about a microsecond.
"""

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY


cdef Settings auto_settings():
    cdef Settings s = Settings()
    set_trust_region(s)
    set_stopping(s)
    set_local_solve(s)
    set_barrier(s)
    set_units(s)
    set_pairs(s)
    set_certificate(s)
    set_bounds(s)
    set_task(s)
    set_search(s)
    set_branch_and_cut(s)
    set_plan(s)
    return s


cdef Settings paper_settings():
    """The published method, as its differences from the default. docs/method.md says how the print is read."""
    cdef Settings s = auto_settings()
    set_paper_search(s)
    set_paper_local(s)
    return s
