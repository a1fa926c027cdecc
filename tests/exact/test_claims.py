"""No claim is false on badly scaled models, beside enumeration in exact arithmetic."""

import os

import pytest

from bench.badly_scaled import FAMILIES
from bench.claims import examine

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "25"))


@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_is_false(family):
    findings = {seed: examine(family, seed) for seed in range(EXAMPLES)}
    assert {seed: found for seed, found in findings.items() if found - {"unproved", "unsolved"}} == {}
    assert sum("unsolved" in found for found in findings.values()) <= 0.01 * EXAMPLES
    assert sum("unproved" in found for found in findings.values()) <= 0.2 * EXAMPLES
