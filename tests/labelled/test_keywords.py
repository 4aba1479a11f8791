"""Editors, notebooks and mypy see every keyword."""

import inspect

import numpy as np
import pytest
import xarray as xr

import xgyrator as xg
from xgyrator.io._opening import OpenOptions
from xgyrator.labelled._request import FrftOptions, GyratorOptions, InverseOptions

FIELD = xr.DataArray(np.eye(8), dims=("y", "x"))


def keywords(function):
    return {name: one for name, one in inspect.signature(function).parameters.items() if one.kind == one.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("function", "typed"), [(xg.gyrator, GyratorOptions), (xg.igyrator, InverseOptions), (xg.frft, FrftOptions)]
)
def test_the_typed_keywords_are_those_of_the_function(function, typed):
    assert {name: one.annotation for name, one in keywords(function).items()} == typed.__annotations__


def test_the_typed_keywords_of_opening_are_those_of_the_function():
    assert keywords(xg.open_field).keys() == {"variable", *OpenOptions.__annotations__}


@pytest.mark.parametrize(
    ("function", "target"),
    [
        (xg.check_sampling, xg.gyrator),
        (xg.transform_store, xg.gyrator),
        (xg.transform_store, xg.open_field),
        (xg.inverse_store, xg.igyrator),
        (FIELD.xg.gyrator, xg.gyrator),
        (FIELD.xg.igyrator, xg.igyrator),
    ],
)
def test_keywords_that_are_passed_on_show_with_their_defaults(function, target):
    assert all(keywords(function)[name] == one for name, one in keywords(target).items())
    assert all(one.kind != one.VAR_KEYWORD for one in inspect.signature(function).parameters.values())


def test_a_mistyped_keyword_is_named():
    with pytest.raises(TypeError, match="check_sampling.*'methd'"):
        xg.check_sampling(FIELD, 0.5, methd="ccc")
