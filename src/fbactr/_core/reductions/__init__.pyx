"""The reductions of a model's players: the rows that presolve leaves them, and their KKT conditions."""

include "players.pxi"
include "conditions.pxi"
