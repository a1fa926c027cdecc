include "settings.pxd"
include "presets.pxd"
