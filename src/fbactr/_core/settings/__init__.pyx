"""The constants that steer a solve, the methods as presets of them, and a hook that overrides them."""

include "settings.pxi"
include "local.pxi"
include "search.pxi"
include "tree.pxi"
include "plan.pxi"
include "auto.pxi"

PRESETS.update(auto=auto_settings(), paper=paper_settings())
