include "operations.pxd"
include "elementary.pxd"
include "graph.pxd"
include "subgraph.pxd"
