"""Runs a call, and catches its warning."""

import warnings

import xgyrator as xg


def told(call, *args, **options):
    """The result, and its one `AliasingWarning` or None."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*args, **options)
        result = result.compute()
    assert [warning.category for warning in caught] in ([], [xg.AliasingWarning])
    return result, caught[0].message if caught else None
