include "rows.pxd"
include "branch.pxd"
include "solver.pxd"
include "preparation.pxd"
