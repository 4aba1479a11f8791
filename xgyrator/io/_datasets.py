"""A zarr store or a netCDF file with several fields on one grid, as a job's source."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xgyrator.errors import GyratorError, _warn
from xgyrator.io._choice import AmbiguousVariable
from xgyrator.io._held import source_of
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source, open_source
from xgyrator.io.formats import _netcdf, _table, _zarr
from xgyrator.io.stores import _store
from xgyrator.io.stores._failures import reading
from xgyrator.io.stores._place import Place
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import names_in

_CARRIED_BYTES = 2**27


def open_dataset(place: Place) -> xr.Dataset | None:
    """None if the place is neither a store nor a netCDF file."""
    with reading(place):
        if _store.is_store(place):
            return _zarr.dataset(place)
        return (
            _netcdf.dataset(place) if _table.READERS.get(place.suffix) is _netcdf.contents and place.is_file() else None
        )


def open_sources(
    path: Any, opening: Opening, dims: Any, variables: Any = None
) -> tuple[list[Source], xr.Dataset | None]:
    """The fields. If they had to be picked from a Dataset, also its attrs and its variables without a frame's dims."""
    if variables is not None and opening.variable is not None:
        raise GyratorError("variable= reads one field alone, and variables= copies the others too. Pass one of them.")
    if isinstance(path, xr.DataArray | xr.Dataset | xr.DataTree):
        return _held_sources(path, opening, dims, variables)
    try:
        source = open_source(path, opening)
        if variables is not None:
            names_in(source.labels.to_dataset(name=source.labels.name or "field"), variables)
        return [source], None
    except AmbiguousVariable as error:
        whole = (
            None
            if opening.part or isinstance(path, list | tuple)
            else open_dataset(Place.of(path, opening.storage_options))
        )
        if whole is None or not set(error.variables) <= set(whole.data_vars):
            raise
        try:
            core = set(_fields.dataset_dims(whole, dims))
        except GyratorError:
            raise error from None
        # A store lists its arrays in any order, and a job must find the same one when it resumes.
        names = sorted(
            str(name) for name, one in whole.data_vars.items() if core <= set(one.dims) and name in error.variables
        )
        others = whole.drop_dims(core)
        # What is carried along is held in memory, so a second camera's stack is no such variable.
        if not names or others.nbytes > _CARRIED_BYTES:
            raise
    if variables is not None:
        names_in(whole[names], variables)
    if partial := [str(name) for name in whole.data_vars if name not in names and name not in others]:
        _warn(
            f"The variables {', '.join(partial)} run along the grid but are no fields, so the result leaves them out."
        )
    with reading(path):
        others = others.load().drop_encoding()
    return [open_source(path, replace(opening, variable=name)) for name in names], others


def _held_sources(data: Any, opening: Opening, dims: Any, variables: Any) -> tuple[list[Source], xr.Dataset | None]:
    if opening.variable is not None and not isinstance(data, xr.DataArray):
        data = data[next(iter(names_in(data, opening.variable)))]
    if isinstance(data, xr.DataTree):
        raise GyratorError("xg.map_store takes one node of a tree. For all of it, pass a lazy result to xg.to_store.")
    if variables is not None:
        names_in(data, variables)
    if isinstance(data, xr.DataArray):
        return [source_of(data, opening)], None
    core = set(_fields.dataset_dims(data, dims))
    for name, one in data.items():
        if core & set(one.dims) and not core <= set(one.dims):
            raise GyratorError(f"The variable {name!r} runs along the grid but is no field. Drop it first.")
    names = sorted((name for name, one in data.items() if core <= set(one.dims)), key=str)
    if not names:
        raise GyratorError(f"No variable of this Dataset has the dims {tuple(core)}.")
    return [source_of(data[name], opening) for name in names], data.drop_dims(core).compute().drop_encoding()
