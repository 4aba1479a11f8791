"""An xarray object as the source of a job, and the places that a lazy one reads from."""

import io
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source
from xgyrator.io._values import Values
from xgyrator.io.stores import _objects
from xgyrator.io.stores._place import Place
from xgyrator.labelled import _fields

#: Stands for the place of data that have none.
NOWHERE = Place("xarray://data")


class _Held(Values):
    def __init__(self, variable: xr.Variable) -> None:
        self.variable, self.shape, self.ndim, self.dtype = variable, variable.shape, variable.ndim, variable.dtype

    def __getitem__(self, key: tuple) -> np.ndarray:
        part = self.variable[key]
        # The job's own tasks are what runs in parallel.
        return np.asarray(part.data.compute(scheduler="synchronous") if hasattr(part._data, "dask") else part.values)


def source_of(field: xr.DataArray, opening: Opening) -> Source:
    given = [name for name, value in vars(opening).items() if value is not None and value is not False]
    for name in set(given) - {"variable", "storage_options"}:
        raise GyratorError(f"{name} is for opening a file, and this source is open already. Leave it out.")
    field = _fields.as_field(field)
    labels = field.copy(deep=False, data=np.broadcast_to(np.zeros((), field.dtype), field.shape))
    labels = labels.assign_coords(field.coords.to_dataset().compute().coords).drop_encoding()
    chunks = [max(sizes) for sizes in field.chunks] if field.chunks else None
    return Source(
        NOWHERE, NOWHERE.name, opening, [], labels, _Held(field.variable), chunks, False, {}, "its coordinates"
    )


def places_read_by(data: Any, target: Place) -> Iterator[Place]:
    """The stores and files that some data refer to, and any paths in them that could lead into the target."""
    import cloudpickle

    found: list[Any] = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            if isinstance(value, str | os.PathLike):
                text = os.fspath(value)
                is_like = (
                    isinstance(text, str) and len(text) < 4096 and target.leaf in text.replace("\\", "/").split("/")
                )
                found.extend([text] * (is_like and "\0" not in text))
            elif isinstance(value, Place) or (
                type(value).__module__.startswith("zarr.core") and hasattr(value, "store_path")
            ):
                found.append(value)
            # Values need not be copied to be looked through, and locks cannot be.
            elif not isinstance(value, np.ndarray | bytes) and type(value).__name__.lower().lstrip("r") != "lock":
                return None
            return 0

    nodes = data.subtree if isinstance(data, xr.DataTree) else [data]
    for node in nodes:
        variables = (
            node.variables.values() if hasattr(node, "variables") else [node.variable, *node.coords.variables.values()]
        )
        for variable in variables:
            try:
                Finder(io.BytesIO()).dump(variable._data)
            except Exception:
                # What cannot be pickled hides the rest of its graph, so xarray's own note must do.
                found.extend(filter(None, [variable.encoding.get("source"), node.encoding.get("source")]))
    for one in {id(one): one for one in found}.values():
        if isinstance(one, Place | str) or _objects.store_and_path(one):
            yield one if isinstance(one, Place) else Place.of(one)
