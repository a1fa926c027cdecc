"""Hands the core a way to set up HiGHS's relaxation of a form, which most searches never need."""

from collections.abc import Callable
from typing import Any

from fbactr._core.branching import Lagrangian, Relaxation
from fbactr._engines.branch_and_cut.form import StandardForm


def highs_fallback(form: StandardForm, settings: dict[str, Any]) -> Callable[[Lagrangian], Relaxation]:
    def make(lagrangian: Lagrangian) -> Relaxation:
        from fbactr._engines.branch_and_cut.relaxation import HighsRelaxation  # which loads HiGHS

        return HighsRelaxation(form, lagrangian, 8 * settings["max_saved_entries"])

    return make
