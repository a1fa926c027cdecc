from collections.abc import Sequence

from fbactr._core.task import Outcome, Task
from fbactr._core.workspace import Workspace

class Worker:
    workspace: Workspace
    def __init__(self, workspace: Workspace) -> None: ...
    def attempt(self, tasks: Sequence[Task]) -> list[Outcome]: ...
