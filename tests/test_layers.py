"""Imports run one way, between the layers and inside each, as docs/architecture.md says."""

import ast
import functools
import graphlib
import itertools
import re
import textwrap
from collections import Counter
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "src" / "fbactr"
CORE = PACKAGE / "_core"

PYTHON_LAYERS = [
    "_core",
    "_model",
    "_reformulation",
    "_lp",
    "_sensitivity",
    "_parallel",
    "_compiled",
    "_arrays",
    "_certify",
    "_engines",
    "_solve",
    "_cvxpy",
    "_pyomo",
    "_io",
    "plot",
    "problems",
    "",
    "_command",
    "__main__",
]
CORE_LAYERS = ast.literal_eval(
    re.search(r"^layers = (\[.*?\])", (CORE / "meson.build").read_text(), re.M | re.S)[1]
)
EVERY_LAYER = pytest.mark.parametrize("layer", CORE_LAYERS)

DEFINITIONS = [
    r"^(?:cp?def )?(?:class|struct|enum) (\w+)",
    r"^(?:cp?def|def) (?:\([^)]*\) )?[^=(:\n]*?(\w+)\(",
    r"^ctypedef (?:.*?\(\*|[\w ]+ (?=\w+$))(\w+)",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {
    module_name(path): path for path in sorted(PACKAGE.rglob("*.py*")) if path.suffix in (".py", ".pyi")
}


def python_imports(path):
    """The package's modules that a file imports anywhere, for type checkers too."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            submodules = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in submodules}
    return {name for name in found if name.partition(".")[0] == "fbactr"}


def height(module):
    _, layer, inner, *_ = [*module.split("."), "", ""]
    return PYTHON_LAYERS.index(layer), CORE_LAYERS.index(inner) if layer == "_core" and inner else 0


def code_of(path):
    return re.sub(r'(?s:""".*?""")|#.*|"[^"\n]*"', "", path.read_text(encoding="utf-8"))


@functools.cache
def definitions(path):
    """The names that a Cython file adds to its layer."""
    code = code_of(path)
    names = {name for pattern in DEFINITIONS for name in re.findall(pattern, code, re.M)}
    for assignment in re.findall(r"^\w[^(\n]* = .*", code, re.M):
        names.update(re.findall(r"(\w+) = ", assignment))
    for members in re.findall(r"^cp?def enum.*:\n((?:    .*\n)+)", code, re.M):
        names.update(re.findall(r"^    (\w+)", members, re.M))
    return names


def uses(path):
    """The types and constants that a Cython file names, and the functions that it calls."""
    code = re.sub(r"^( *(?:cp?def|def) [^=(\n]*?)\w+\(", r"\1 (", code_of(path), flags=re.M)
    return set(re.findall(r"(?<![.\w])([A-Z]\w*|\w+(?=\())", code))


def parts_of(layer):
    return [path for path in sorted((CORE / layer).glob("*.px[di]")) if path.stem != "__init__"]


def included(layer, suffix):
    listing = CORE / layer / f"__init__{suffix}"
    return (
        re.findall(r'^include "(.*)"', listing.read_text(encoding="utf-8"), re.M) if listing.exists() else []
    )


def test_python_layers_import_only_those_beneath_them():
    upward = [
        (module, imported)
        for module, path in MODULES.items()
        for imported in python_imports(path)
        if height(imported) > height(module)
    ]
    assert upward == []


def test_no_python_modules_import_each_other_in_a_circle():
    graph = {module: python_imports(path) for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_core_and_its_tests_have_a_folder_for_each_layer():
    for root, pattern in ((CORE, "*/__init__.pyx"), (TESTS / "core", "*/test_*.py")):
        assert {path.parent.name for path in root.glob(pattern)} == set(CORE_LAYERS)
    assert [path.name for path in CORE.glob("*.p[xy]*")] == ["__init__.py"]


@EVERY_LAYER
def test_a_layer_includes_each_of_its_files_once(layer):
    listed = included(layer, ".pyx") + included(layer, ".pxd")
    assert sorted(listed) == [path.name for path in parts_of(layer)]


@EVERY_LAYER
def test_a_core_layer_imports_only_core_layers_beneath_it(layer):
    allowed = {
        "fbactr._core",
        *(f"fbactr._core.{lower}" for lower in CORE_LAYERS[: CORE_LAYERS.index(layer)]),
    }
    for path in (CORE / layer).glob("*.p[xy][dix]"):
        imported = set(re.findall(r"^\s*(?:from|c?import) ((?:fbactr|\.)[\w.]*)", code_of(path), re.M))
        assert imported <= allowed, path.name


@EVERY_LAYER
def test_the_files_of_a_layer_do_not_share_a_name(layer):
    # They share one namespace, in which a second constant would overwrite the first.
    owners = {(name, path.stem) for path in parts_of(layer) for name in definitions(path)}
    assert [name for name, count in Counter(name for name, _ in owners).items() if count > 1] == []


def own_uses(path):
    """The names that a Cython file takes from other files of its folder, by the stem of each one's file."""
    owner = {name: part.stem for part in parts_of(path.parent.name) for name in definitions(part)}
    found = sorted((owner[name], name) for name in uses(path) & owner.keys() if owner[name] != path.stem)
    return {
        stem: [name for _, name in group] for stem, group in itertools.groupby(found, lambda each: each[0])
    }


def declaration(path):
    """The comment that stands in for imports, since the files of a folder are one module."""
    listed = "; ".join(f"{stem}: {', '.join(names)}" for stem, names in own_uses(path).items())
    return listed and textwrap.fill(listed, 110, initial_indent="# Uses ", subsequent_indent="#   ") + "\n"


@EVERY_LAYER
def test_a_file_declares_what_it_uses_from_its_own_folder(layer):
    for path in parts_of(layer):
        declared = re.findall(r"^# Uses \w+: .*\n(?:#   .*\n)*", path.read_text(encoding="utf-8"), re.M)
        assert "".join(declared) == declaration(path), f"{path.name} needs\n{declaration(path)}"


@EVERY_LAYER
def test_a_file_uses_only_those_included_before_it(layer):
    needs = {path.stem: set() for path in parts_of(layer)}
    for path in parts_of(layer):
        needs[path.stem] |= own_uses(path).keys()
    graphlib.TopologicalSorter(needs).prepare()
    for suffix in (".pyx", ".pxd"):
        order = [Path(name).stem for name in included(layer, suffix)]
        for position, part in enumerate(order):
            assert not needs[part] & set(order[position:]), part


def test_one_file_uses_numpys_c_api():
    users = [
        path.name
        for path in CORE.rglob("*.p[xy][dix]")
        if re.search(r"cimport numpy|numpy cimport", code_of(path))
    ]
    assert users == ["arrays.pxi"]
