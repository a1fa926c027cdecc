"""The distribution's metadata, and the portability of the source as far as its text shows."""

import ast
import importlib.metadata
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))

UNPORTABLE = {
    "a constant that ISO C lacks": r"\bM_(?:E|PI|PI_[24]|[12]_PI|2_SQRTPI|SQRT\w+|LN\d+|LOG\d+E)\b",
    "a POSIX header": r"\b(?:from|cimport) posix\b",
    "a function that ISO C lacks": r"\b(?:alloca|drand48|exp10|lgamma_r|qsort_r|sincos|strdup)\(",
    "a fractional power, which Cython takes in complex numbers": r"\*\* *-?\d*\.\d*[1-9]",
    "a GCC extension": r"\b__(?:builtin_\w+|attribute__|int128|float128)\b",
    "a long, which has 32 bits on Windows": r"(?<!long )\blong\b(?! long| double)|\bU?LONG_M(?:AX|IN)\b",
}


def code_of(path):
    """A Cython file without its comments and docstrings, but with its verbatim C."""
    text = path.read_text(encoding="utf-8")
    return re.sub(r'(?s:(extern from [^\n]*\s*""".*?""")|""".*?""")|#.*|"[^"\n]*"', r"\1", text)


def test_the_licence_is_an_spdx_expression():
    metadata = importlib.metadata.metadata("fbactr")
    assert metadata["License-Expression"] == "BSD-3-Clause"
    assert "License" not in metadata
    assert [each for each in metadata.get_all("Classifier") if each.startswith("License")] == []


def test_the_licence_file_is_installed():
    distribution = importlib.metadata.distribution("fbactr")
    assert distribution.metadata.get_all("License-File") == ["LICENSE"]
    assert distribution.read_text("licenses/LICENSE") == (ROOT / "LICENSE").read_text(encoding="utf-8")


def test_wheels_are_built_for_each_python_that_is_claimed():
    minors = re.findall(r"Python :: 3\.(\d+)", " ".join(PYPROJECT["project"]["classifiers"]))
    workflow = (ROOT / ".github" / "workflows" / "wheels.yml").read_text(encoding="utf-8")
    assert PYPROJECT["project"]["requires-python"] == f">=3.{minors[0]}"
    assert PYPROJECT["tool"]["cibuildwheel"]["build"] == [f"cp3{minor}-*" for minor in minors]
    assert re.findall(r"\bcp3(\d+)", workflow) == minors


@pytest.mark.parametrize("kind", UNPORTABLE)
def test_the_core_keeps_to_portable_c(kind):
    files = [*(ROOT / "src").rglob("*"), *(ROOT / "tests" / "probes").iterdir()]
    paths = [path for path in files if path.suffix in (".pxd", ".pxi", ".pyx")]
    assert paths
    assert [(path.name, name) for path in paths for name in re.findall(UNPORTABLE[kind], code_of(path))] == []


def test_the_python_source_needs_neither_posix_nor_extended_precision():
    modules = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}
    attributes = {"SIGALRM", "SIGKILL", "float128", "fork", "longdouble", "sched_getaffinity", "setitimer"}
    found = []
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found += [(path.name, each.name) for each in node.names if each.name in modules]
            elif isinstance(node, ast.ImportFrom) and node.module in modules:
                found.append((path.name, node.module))
            elif isinstance(node, ast.Attribute) and node.attr in attributes:
                found.append((path.name, node.attr))
    assert found == []
