cdef struct Adjacency:
    # An undirected graph: each edge is listed once at each of its two ends.
    int size
    int* starts
    int* neighbours


cdef int minimum_degree(const Adjacency* graph, int hub_degree, int* order) except -1
cdef int check_fill(double entries) except -1


cdef inline int degree_of(const Adjacency* graph, int node) noexcept:
    return graph.starts[node + 1] - graph.starts[node]
