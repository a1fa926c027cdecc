"""The extras are optional."""

import subprocess
import sys

import pytest

import fbactr as fb


def test_import_loads_no_extra():
    code = "import sys, fbactr; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "fbactr" in loaded.split()
    extras = {"casadi", "cvxpy", "dask", "distributed", "matplotlib", "pandas", "pyomo"}
    assert not extras.intersection(loaded.split())


def test_missing_cvxpy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match="pip install cvxpy"):
        fb.from_cvxpy(None, follower=None, leader_variables=[])


def test_missing_pyomo_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyomo", None)
    with pytest.raises(ImportError, match="pip install pyomo"):
        fb.from_pyomo(None, follower=None, leader_variables=[])


def test_missing_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fb.plot.convergence(fb.solve(fb.problems.paper("TP5").problem))
