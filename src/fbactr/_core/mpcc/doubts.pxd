cdef enum:
    MOST_DOUBTS = 64  # pairs, one to a bit
    MOST_CLEARED = 64


cdef struct Sides:
    # A choice of side for some of the doubtful pairs.
    unsigned long long chosen, second


cdef struct Doubts:
    int[MOST_DOUBTS] pairs
    Sides[MOST_CLEARED] cleared
    int count, cleared_count
