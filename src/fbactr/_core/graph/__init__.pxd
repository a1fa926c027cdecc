include "operations.pxd"
include "graph.pxd"
