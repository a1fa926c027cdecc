"""The code in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import inspect
import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import fbactr as fb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def docstring_examples():
    package = Path(fb.__file__).parent
    for path in sorted(package.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module, globs={}) if test.examples)


def run(test):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


@pytest.fixture(autouse=True)
def _no_windows_or_stray_files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs_from_top_to_bottom(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(2))
        if block[1] == "python":
            exec(compile("\n" * line + block[2], str(page), "exec"), names)
        else:
            test = doctest.DocTestParser().get_doctest(block[2], names, page.name, str(page), line)
            run(test)
            names = test.globs


@pytest.mark.parametrize("test", list(docstring_examples()), ids=lambda test: test.name)
def test_docstring_example_prints_what_it_shows(test):
    run(test)


def test_reference_covers_every_public_name_and_option():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [name for kind in (fb.Result, fb.Status) for name in vars(kind) if not name.startswith("_")]
    options = inspect.signature(fb.solve).parameters
    names = [*fb.__all__, *fb.plot.__all__, *fb.problems.__all__, *members, *options]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_names_only_files_that_exist(page):
    text = page.read_text(encoding="utf-8")
    files = [
        f"/{path.as_posix()}" for top in ("src", "tests", "bench") for path in (ROOT / top).rglob("*.p*")
    ]
    named = re.findall(r"`([\w/]+\.(?:py|pyi|pyx|pxi|pxd))`", text)
    linked = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
    assert [link for link in linked if not (page.parent / link).exists()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_links_only_to_headings_that_exist(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if link[1] not in anchors(page.parent / (link[0] or page.name))] == []
