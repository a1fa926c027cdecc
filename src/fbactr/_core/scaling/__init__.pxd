include "scaling.pxd"
