"""Helpers for tests that need a solve to succeed, and go on to check its answer."""

import pytest

import fbactr as fb

one_start_and_multistart = pytest.mark.parametrize("starts", [1, None])


def solved(*levels, **options):
    result = fb.solve(fb.Problem(*levels), **options)
    assert result.success, str(result)
    return result


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-6)
