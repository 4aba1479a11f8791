"""An xarray object as the source of a job, and the places that a lazy one reads from."""

import io
import os
import re
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source
from xgyrator.io._values import Values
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


def require_nothing_to_open(opening: Opening) -> None:
    given = [name for name, value in vars(opening).items() if value is not None and value is not False]
    for name in set(given) - {"variable", "storage_options"}:
        raise GyratorError(f"{name} is for opening a file, and this source is open already. Leave it out.")


def source_of(field: xr.DataArray, opening: Opening) -> Source:
    require_nothing_to_open(opening)
    field = _fields.as_field(field)
    labels = field.copy(deep=False, data=np.broadcast_to(np.zeros((), field.dtype), field.shape))
    labels = labels.assign_coords(field.coords.to_dataset().compute().coords).drop_encoding()
    chunks = [max(sizes) for sizes in field.chunks] if field.chunks else None
    return Source(
        NOWHERE, NOWHERE.name, opening, [], labels, _Held(field.variable), chunks, False, {}, "its coordinates"
    )


def places_read_by(data: Any, with_paths: bool = True) -> list[Place]:
    """The stores and files that an xarray object or a function refers to, also by any text that is a path or a URL."""
    import cloudpickle

    found: dict[int, Any] = {}
    texts: set[str] = set()

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            kind = type(value)
            if isinstance(value, str | os.PathLike):
                texts.add(str(os.fspath(value)))
            elif isinstance(value, Place) or (kind.__module__.startswith("zarr.core") and hasattr(value, "store_path")):
                found[id(value)] = value
            # Values need not be copied to be looked through, and locks cannot be.
            elif not isinstance(value, np.ndarray | bytes) and kind.__name__.lower() not in ("lock", "rlock"):
                return None
            return 0

    for part, source in _parts_of(data):
        try:
            Finder(io.BytesIO()).dump(part)
        except Exception:
            texts.add(source)  # What cannot be pickled hides the rest of its graph, so xarray's own note must do.
    paths = (
        text for text in sorted(texts) if with_paths and (re.fullmatch(r"\w+://\S+", text) or os.path.exists(text))
    )
    return list({(place.name, id(place.store)): place for place in map(Place.of, [*found.values(), *paths])}.values())


def _parts_of(data: Any) -> list[tuple[Any, str]]:
    """Each with the file that xarray has noted for it."""
    if not isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
        return [(data, "")]
    if isinstance(data, xr.DataArray):
        pairs: list[tuple] = [(data, one) for one in (data.variable, *data.coords.variables.values())]
    else:
        nodes = data.subtree if isinstance(data, xr.DataTree) else [data]
        pairs = [(node, one) for node in nodes for one in node.variables.values()]
    return [(one._data, str(one.encoding.get("source") or node.encoding.get("source", ""))) for node, one in pairs]
