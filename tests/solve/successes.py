"""A solve that must succeed, for tests that go on to check its answer."""

import fbactr as fb


def solved(*levels, **options):
    result = fb.solve(fb.Problem(*levels), **options)
    assert result.success, str(result)
    return result
