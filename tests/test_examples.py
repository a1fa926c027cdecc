"""Each example asserts its own answer."""

import runpy
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example_reaches_its_answer(script):
    assert runpy.run_path(str(script), run_name="__main__")["result"].success
