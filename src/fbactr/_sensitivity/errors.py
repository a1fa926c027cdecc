"""The error that says why there is no derivative, and its common causes."""

ACTIVE_SET_CHANGE = (
    "the solution is not differentiable here: a constraint starts or stops to bind as the parameter moves"
)
LOST = "the solution is not differentiable here: it ceases to exist as the parameter moves to one side"
JUMP = "the solution or a follower's reply jumps as the parameter moves"
FLAT = "the solution is not unique, or the objective is too flat to fix it"
NOT_STATIONARY = (
    "the KKT conditions do not describe this solution. It may lie at an infinite derivative, or just short "
    "of a jump of the follower's reply"
)


class NoDerivative(ValueError):
    """There is no derivative, for a ``cause`` that is a clause."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"there is no derivative, because {self.cause}"


class NotStationary(NoDerivative):
    """No multipliers satisfy the KKT conditions of a branch."""
