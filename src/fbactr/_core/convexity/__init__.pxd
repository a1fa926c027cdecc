include "convexity.pxd"
