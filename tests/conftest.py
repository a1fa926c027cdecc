"""Fixtures that several folders of tests share, and the option for testing a wheel."""

import re

import pytest

from fbactr._engines.branch_and_cut import search


def pytest_addoption(parser):
    parser.addoption("--without-probes", action="store_true", help="leave out what a wheel cannot run")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("without_probes") and collection_path.suffix == ".py":
        return bool(re.search(rb"^(from|import) fbactr_probes", collection_path.read_bytes(), re.M)) or None
    return None


@pytest.fixture
def systems(monkeypatch):
    """The presolved systems of a test's solves."""
    seen, reformulated = [], search.reformulated

    def watched(*arguments):
        reduced, root = reformulated(*arguments)
        seen.append(reduced.system)
        return reduced, root

    monkeypatch.setattr(search, "reformulated", watched)
    return seen
