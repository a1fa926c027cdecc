include "settings.pxd"
