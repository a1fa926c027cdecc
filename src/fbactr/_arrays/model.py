"""The array form of a problem, which is made on first use and cached on it."""

import contextlib
import os
import weakref
from collections import defaultdict
from collections.abc import Iterator
from typing import cast

import numpy as np

from fbactr._arrays.structure import ArrayStructure
from fbactr._arrays.workspace import ArrayWorkspace
from fbactr._compiled import Outline, cached
from fbactr._core.base import Control
from fbactr._core.settings import Settings
from fbactr._model import Problem
from fbactr._model.lowered import LoweredModel
from fbactr._model.lowering import lower_with_whole_matrices
from fbactr._parallel.blas import one_blas_thread

_MAX_IDLE = os.cpu_count() or 1


class ArrayModel(Outline):
    """A model with whole matrices, and a pool of workspaces. The core's points are the model's own."""

    form = "arrays"
    structure: ArrayStructure

    def __init__(self, problem: Problem, model: LoweredModel) -> None:
        super().__init__(problem, model)
        self.structure, self._problem = ArrayStructure(model), weakref.ref(problem)
        self._idle: dict[Settings, list[ArrayWorkspace]] = defaultdict(list)

    @property
    def problem(self) -> Problem:
        """The problem that caches it, and so is alive while it is in use."""
        return cast(Problem, self._problem())

    @contextlib.contextmanager
    def lend(self, settings: Settings, control: Control | None = None) -> Iterator[ArrayWorkspace]:
        """Lend a workspace to a ``with`` block. One that an exception has interrupted is not taken back."""
        idle = self._idle[settings]
        with one_blas_thread(self.size), np.errstate(all="ignore"):
            try:
                workspace = idle.pop()
            except IndexError:
                workspace = ArrayWorkspace(self.structure, settings, control)
            yield workspace
        if len(idle) < _MAX_IDLE:
            idle.append(workspace)


def array_model(problem: Problem, control: Control | None = None) -> ArrayModel | None:
    """The array form, if the problem has continuous followers that can be solved one by one."""

    def make() -> ArrayModel | None:
        if not problem.followers or any(
            each.integer for level in problem.followers for each in level.variables
        ):
            return None
        with one_blas_thread(sum(each.size for each in problem.variables)), np.errstate(all="ignore"):
            model = lower_with_whole_matrices(problem, control)
            found = model and ArrayModel(problem, model)
        return found if found and found.structure.are_separate else None

    return cached(problem, ArrayModel.form, make)
