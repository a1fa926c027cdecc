include "rows.pxd"
include "branch.pxd"
include "homotopy.pxd"
include "solver.pxd"
