"""The constants that steer a solve, the methods as presets of them, and a hook that overrides them."""

include "settings.pxi"
include "tree.pxi"
include "spatial.pxi"
include "plan.pxi"
include "reduced.pxi"
include "defaults.pxi"
include "paper.pxi"

PRESETS.update(auto=auto_settings(), paper=paper_settings())
