"""`Dataset.map` gives each result the attributes of its input, and so loses the record or puts an older in its place.

It leaves a result's encoding alone, so that holds a copy.
"""

from collections.abc import Mapping

import xarray as xr

from xgyrator.labelled.record import _stamps

_KEY = "xgyrator_record"


def store(result: xr.DataArray, former: Mapping, is_wanted: bool) -> None:
    """If the input had no record, a result without one may have been stripped on purpose. So the user must ask."""
    before = _stamps.only_record(former)
    if before or is_wanted:
        result.encoding[_KEY] = before, _stamps.only_record(result.attrs)


def repaired(field: xr.DataArray) -> xr.DataArray:
    """The field with its own record, if it has been given that of its input."""
    backup = field.encoding.get(_KEY)
    if backup is None or _stamps.only_record(field.attrs) != backup[0] or backup[0] == backup[1]:
        return field
    field = field.copy(deep=False)
    field.attrs = _stamps.without_record(field.attrs) | backup[1]
    return field


def repaired_variables(dataset: xr.Dataset) -> xr.Dataset:
    fields = {name: dataset[name] for name, one in dataset.data_vars.variables.items() if _KEY in one.encoding}
    return dataset.assign({name: repaired(field).variable for name, field in fields.items()}) if fields else dataset
