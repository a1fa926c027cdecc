"""Chooses the search that suits a problem."""

from collections.abc import Callable

from fbactr._core.base import Control
from fbactr._model.data import Floats
from fbactr._solve.compiled import Compiled
from fbactr._solve.driver import Runner, search
from fbactr._solve.integers import search_integers
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.status import Report


def search_any(
    form: Compiled,
    inputs: Floats,
    options: Options,
    control: Control,
    runner: Runner | None = None,
    progress: Callable[[], None] | None = None,
    log: TreeLog | None = None,
) -> Report:
    """With integers, all the work is on this thread, so the ``runner`` has none."""
    if form.relaxed:
        return search_integers(form, inputs, options, control, progress, log)
    return search(form, inputs, options, control, runner, progress, log)
