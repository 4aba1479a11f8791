"""`Dataset.map` gives each result the attributes of its input, and so loses the record or puts an older in its place.

It leaves a result's encoding alone, so that holds a copy.
"""

import xarray as xr

from xgyrator.labelled.record import _stamps

_KEY = "xgyrator_record"
#: In a repaired field's encoding: the record that it came with, which the next `Dataset.map` will pass on.
_REPLACED = "xgyrator_replaced_record"


def store(result: xr.DataArray, field: xr.DataArray, is_wanted: bool) -> None:
    """If the input had no record, a result without one may have been stripped on purpose. So the user must ask."""
    before = [_stamps.only_record(field.attrs), *field.encoding.get(_REPLACED, ())]
    if before != [{}] or is_wanted:
        result.encoding[_KEY] = before, _stamps.only_record(result.attrs)


def repaired(field: xr.DataArray) -> xr.DataArray:
    """The field with its own record, if it has been given that of its input."""
    if _KEY not in field.encoding:
        return field
    (before, own), found = field.encoding[_KEY], _stamps.only_record(field.attrs)
    if found == own or not any(found in (one, _merged(one, own)) for one in before):
        return field
    field = field.copy(deep=False)
    field.attrs, field.encoding = _stamps.without_record(field.attrs) | own, field.encoding | {_REPLACED: [found]}
    return field


def _merged(first: dict, second: dict) -> dict:
    """Newer releases of xarray keep the attributes of both, without those that conflict."""
    return {key: value for key, value in (first | second).items() if first.get(key, value) == value}


def repaired_variables(dataset: xr.Dataset) -> xr.Dataset:
    fields = {name: dataset[name] for name, one in dataset.data_vars.variables.items() if _KEY in one.encoding}
    return dataset.assign({name: repaired(field).variable for name, field in fields.items()}) if fields else dataset
