"""The options and the plan of a solve, its result, and ``solve``, ``sweep``, ``reply`` and ``check``."""

from fbactr._certify.certificate import Certificate
from fbactr._solve.history import Iteration
from fbactr._solve.reply import reply
from fbactr._solve.result import Result
from fbactr._solve.solve import check, solve
from fbactr._solve.status import Status
from fbactr._solve.sweep import sweep

__all__ = ["Certificate", "Iteration", "Result", "Status", "check", "reply", "solve", "sweep"]
