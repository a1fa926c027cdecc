include "presolve.pxd"
