"""Choosing which cases of a test are left to ``make test-slow``."""

import pytest


def slow_unless(names, *quick):
    assert set(quick) <= set(names)
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def slow_after(count, cases):
    """The first ``count`` cases stay quick."""
    as_tuples = (case if isinstance(case, tuple) else (case,) for case in cases[count:])
    return [*cases[:count], *(pytest.param(*case, marks=pytest.mark.slow) for case in as_tuples)]
