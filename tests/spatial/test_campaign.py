"""No claim of the exact method is false on small nonconvex problems, beside a dense grid."""

import os

import pytest

from bench.random_nonconvex import FAMILIES, examine

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "16"))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_no_claim_is_false(family):
    findings = {seed: examine(family, seed, rescaled=seed % 2, time_limit=20) for seed in range(EXAMPLES)}
    assert {seed: found for seed, found in findings.items() if found - {"unproved", "infeasible"}} == {}
    assert sum("unproved" in found for found in findings.values()) <= 0.01 * EXAMPLES
