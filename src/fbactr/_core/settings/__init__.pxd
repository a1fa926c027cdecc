include "local.pxd"
include "search.pxd"
include "settings.pxd"
