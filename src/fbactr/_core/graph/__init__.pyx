"""The expression graph, and its symbolic derivatives."""

include "graph.pxi"
include "compaction.pxi"
include "subgraph.pxi"
include "derivatives.pxi"
include "substitution.pxi"
