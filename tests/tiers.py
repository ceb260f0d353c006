"""Cases of one test that run in different tiers. CONTRIBUTING.md has the tiers."""

import pytest


def exhaustive_but_for(usual, cases):
    """Returns all the cases, for `parametrize`. Those that are not `usual` are marked as exhaustive."""
    return [case if case in usual else pytest.param(case, marks=pytest.mark.exhaustive) for case in cases]
