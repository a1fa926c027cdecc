from fbactr._core.listing cimport Listing
from fbactr._core.memory cimport IntList


cdef IntList sums_worth_lifting(Listing listing)
