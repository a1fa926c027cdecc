include "instructions.pxd"
include "derivatives.pxd"
include "tape.pxd"
