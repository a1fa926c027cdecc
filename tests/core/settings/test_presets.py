"""Tests that every setting is given a value and used. A forgotten one would silently be zero."""

import re
from pathlib import Path

import pytest

from fbactr._core.settings import preset

CORE = Path(__file__).parents[3] / "src" / "fbactr" / "_core"


def read(name):
    return (CORE / "settings" / name).read_text(encoding="utf-8")


def declared():
    """The (group, field) of each setting that a struct holds."""
    text = read("settings.pxd")
    structs = dict(re.findall(r"^cdef struct (\w+):\n((?:    .*\n)+)", text, re.M))
    return {
        (group, field)
        for struct, group in re.findall(r"^    cdef public (\w+) (\w+)", text, re.M)
        for line in structs[struct].splitlines()
        for field in line.split(maxsplit=1)[1].split(", ")
    }


def test_the_default_sets_each_field_once():
    assigned = re.findall(r"\bs\.(\w+)\.(\w+)", read("defaults.pxi") + read("reduced.pxi"))
    assert sorted(assigned) == sorted(declared())


def test_each_field_is_read_by_the_core():
    code = "".join(
        path.read_text(encoding="utf-8") for path in CORE.glob("*/*.pxi") if path.parent.name != "settings"
    )
    read_from = set(re.findall(r"\b(\w+)\.(?=(\w+))", code))
    unread = [
        (group, field)
        for group, field in declared()
        if not any((owner, field) in read_from for owner in (group, "rules", "settings"))
    ]
    assert unread == []


@pytest.mark.parametrize("group", ["tree", "plan"])
def test_each_setting_of_the_engines_is_read(group):
    paths = (*CORE.parent.rglob("*.py"), *(CORE / "branching").glob("*.pxi"))
    code = "".join(path.read_text(encoding="utf-8") for path in paths)
    assert vars(getattr(preset("auto"), group)).keys() - set(re.findall(r'(?:\.|\[")(\w+)', code)) == set()


def test_each_method_has_one_preset():
    assert preset("auto") is preset("auto") is not preset("paper")
    with pytest.raises(KeyError):
        preset("other")
