include "follower.pxd"
include "oracles.pxd"
include "kkt.pxd"
include "certificate.pxd"
