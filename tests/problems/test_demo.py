"""The demo, ``python -m fbactr``, which solves the shipped problems."""

import subprocess
import sys

import pytest

import fbactr as fb
from fbactr.__main__ import main


def test_the_table_sets_both_methods_beside_the_references(capsys):
    assert main(["tp1", "Vogel2012"]) == 0
    _, first, second, *_ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert first[:5] == ["TP1", "-2.0772", "-2.0772", "-2.0769", "-2.0769"]
    assert second[:2] == ["Vogel2012", "-"]
    assert first[-1] == second[-1] == "SOLVED"


def test_the_module_solves_the_sixteen_by_default():
    run = subprocess.run([sys.executable, "-m", "fbactr"], capture_output=True, text=True, check=True)
    assert "16 of 16 solved" in run.stdout


def test_the_version_is_printed(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"fbactr {fb.__version__}\n"


def test_an_unknown_name_is_a_usage_error(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["TP99"])
    assert "unknown problem 'TP99'" in capsys.readouterr().err
