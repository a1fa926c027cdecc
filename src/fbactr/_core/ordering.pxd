cdef struct Adjacency:
    # An undirected graph: each edge is listed once at each of its two ends.
    int size
    int* starts
    int* neighbours


cdef int minimum_degree(const Adjacency* graph, int* order) except -1
cdef int check_fill(double entries) except -1
