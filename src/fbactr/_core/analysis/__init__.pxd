include "convexity.pxd"
include "bounding.pxd"
