cdef struct Verdict:
    bint holds
    double objective  # the leader's, to be minimised
    double ceiling  # a point with a higher objective is no rival, even if it has converged
    double violation  # the largest, in the user's units
    double excess  # the largest ratio of a violation to its tolerance; at most 1 if feasible
    int worst_row  # of the audit program, or INVALID_DUALS
    double worst_amount
    double gap, gap_excess
    int worst_follower
    bint proved  # it holds, and a bound shows that no follower can do better
    bint convex  # convexity settled the question for every follower
    bint unbounded, halted
    bint replied  # ``replies`` holds a feasible reply of every follower


cpdef enum:
    INVALID_DUALS = -1
