"""Choosing which cases of a test are left to ``make test-slow``."""

import pytest


def slow_unless(names, *quick):
    assert set(quick) <= set(names)
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]
