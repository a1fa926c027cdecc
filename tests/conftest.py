"""Fixtures that several folders of tests share."""

import pytest

from fbactr._engines.branch_and_cut import search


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
