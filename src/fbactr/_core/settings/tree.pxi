cdef int set_branch_and_cut(Settings s) except -1:
    tree = s.tree
    tree.most_memory = 2**30  # bytes, of the open nodes
    return 0
