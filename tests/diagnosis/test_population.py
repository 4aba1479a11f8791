"""The estimate against dense quadrature, on the first calls of the benchmark's seeded population."""

import importlib
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import xgyrator as xg


@pytest.fixture
def telling(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("telling")


def call_number(telling, index, seed):
    return next(itertools.islice(telling.population.calls(index + 1, seed), index, None))


def test_99_in_100_bad_calls_warn_and_good_ones_do_not(telling):
    outcomes = [telling.run(call) for call in telling.population.calls(300)]
    bad = [bool(one.warning) for one in outcomes if one.error > 2 * one.tolerance]
    good = [bool(one.warning) for one in outcomes if one.error < one.tolerance / 3]
    assert min(len(bad), len(good)) > 100
    assert round(100 * np.mean(bad)) >= 99
    assert np.mean(good) < 0.01


@pytest.mark.parametrize("index", [40, 591, 663])
def test_the_ringing_of_a_hard_edge_or_a_vortex_counts(telling, index):
    """No copy of these fields reaches the window. All of their error is what rings from one copy into the next."""
    outcome = telling.run(call_number(telling, index, 0))
    assert outcome.error / 2 < outcome.warning.error < 2 * outcome.error


@pytest.mark.parametrize("index", [70, 82])
def test_near_the_tolerance_more_lines_are_read(telling, index):
    """Sixteen lines miss some of the hot pixels of these beams, and put the error a fifth too low."""
    call = call_number(telling, index, 1)
    true = telling.run(call).error
    outcome = telling.run(replace(call, options=call.options | {"tolerance": 0.9 * true}))
    assert isinstance(outcome.warning, xg.AliasingWarning)
    assert outcome.warning.error == pytest.approx(true, rel=0.1)
