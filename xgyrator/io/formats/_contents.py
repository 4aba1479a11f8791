"""What a format's reader returns, and the helpers that readers share."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import require_memory
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates import _units

Key = tuple[slice, ...]


@dataclass(frozen=True)
class Spacing:
    """What a file says about one axis. Without an origin, the coordinates are centred."""

    step: float
    unit: str | None
    origin: float | None = None

    def __str__(self) -> str:
        return _units.describe(self.step, self.unit)


@dataclass
class Raw:
    """One array of a file, as the file describes it."""

    #: An ndarray, or a picklable object with `shape` and `dtype` that reads a tuple of slices on demand.
    data: Any
    name: str | None = None
    dims: Sequence[str] | None = None
    #: Whether the format's habit is to put unnamed stack axes after y and x.
    stack_last: bool = False
    coords: Mapping = field(default_factory=dict)
    attrs: Mapping = field(default_factory=dict)
    spacings: Mapping[str, Spacing] = field(default_factory=dict)
    #: Where the spacings or coordinates were found, for `xgyrator info`.
    spacing_source: str = "the file's coordinates"
    #: The pieces that the file stores, if it must be read in such.
    chunks: Sequence[int] | None = None
    #: Every candidate in the file, with its shape.
    variables: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    #: For a stack of files, their names. `data` then has one more leading axis than the rest describes.
    files: Sequence[str] | None = None


class AmbiguousVariable(GyratorError):
    """The file holds several candidates, and none was picked."""

    def __init__(self, message: str, variables: Mapping[str, tuple[int, ...]] | None = None) -> None:
        super().__init__(message)
        self.variables = variables or {}


def is_image(shape: Sequence[int]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def choose(
    path: object, arrays: Mapping[str, tuple[int, ...]], variable: str | None
) -> tuple[str, dict[str, tuple[int, ...]]]:
    """The name of the array to read, and the candidates among a file's numeric arrays."""
    images = {name: tuple(shape) for name, shape in arrays.items() if is_image(shape)}
    name = None if variable is None else str(variable).strip("/")
    if name in images or (name is None and len(images) == 1):
        return name or next(iter(images)), images

    shown = [f"{key} ({'×'.join(map(str, shape)) or 'scalar'})" for key, shape in (images or arrays).items()]
    listing = ", ".join(shown[:25]) + (f" and {len(shown) - 25} more" if len(shown) > 25 else "")
    if not images:
        raise GyratorError(
            f"{path} holds no image: an array of numbers with at least 2 samples along two axes. "
            f"It holds {listing or 'no numeric array'}."
        )
    if name is None:
        raise AmbiguousVariable(f"{path} holds several fields: {listing}. Pick one with variable=.", images)
    raise GyratorError(f"{path} holds no field called {name!r}. Pick one of {listing} with variable=.")


def refuse_variable(path: object, variable: str | None) -> None:
    if variable not in (None, "field"):
        raise GyratorError(f"{path} holds one unnamed field, and none called {variable!r}. Leave variable= out.")


@contextlib.contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one clear message."""
    try:
        yield
    except GyratorError:
        raise
    except PermissionError as error:
        raise GyratorError(f"Cannot read {path}: {error.strerror or error}. Check its permissions.") from error
    except Exception as error:
        raise GyratorError(
            f"Cannot read {path}: it is truncated, damaged or not the format that its name says "
            f"({type(error).__name__}: {error}). Copy or export it again."
        ) from error


def require_room(path: object, shape: Sequence[int], itemsize: int) -> None:
    require_memory(
        math.prod(shape) * itemsize,
        f"Reading {'×'.join(map(str, shape))} samples of {path} at once",
        "If its header is right, crop it or save it as smaller frames in zarr, HDF5 or TIFF.",
    )


def length_spacings(y: Any, x: Any, y_unit: Any, x_unit: Any) -> dict[str, Spacing]:
    """Spacings for y and x, or none unless both are positive lengths."""
    spacings = {}
    for dim, step, unit in (("y", y, _units.clean(y_unit)), ("x", x, _units.clean(x_unit))):
        if step is None or not 0 < float(step) < math.inf or not _units.is_length(unit):
            return {}
        spacings[dim] = Spacing(float(step), unit)
    return spacings


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """Apply the CF conventions. Times in a unit that xarray cannot read stay numbers."""
    try:
        return xr.decode_cf(dataset)
    except ValueError:
        return xr.decode_cf(dataset, decode_times=False)


def from_xarray(field: xr.DataArray, **rest: Any) -> Raw:
    """A field that xarray has opened lazily."""
    labels = field.coords.to_dataset().load().drop_encoding()
    # zarr reads text as NumPy's variable-width strings, which most other writers cannot store.
    texts = {
        name: (c.dims, c.values.astype(object), c.attrs) for name, c in labels.coords.items() if c.dtype.kind == "T"
    }
    coords = labels.assign_coords(texts).coords
    chunks = field.encoding.get("chunks") or field.encoding.get("chunksizes")
    dims = [str(dim) for dim in field.dims]
    return Raw(field.variable, str(field.name), dims, coords=coords, attrs=field.attrs, chunks=chunks, **rest)


def as_complex(values: np.ndarray) -> np.ndarray:
    """Join a compound of real and imaginary parts, as HDF5 writers store complex numbers."""
    if values.dtype.names is None:
        return values
    real, imaginary = complex_parts(values.dtype) or ("", "")
    joined = np.empty(values.shape, np.result_type(values.dtype[real], np.complex64))
    joined.real, joined.imag = values[real], values[imaginary]
    return joined


def complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")):
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or complex_parts(dtype) is not None


def plain(value: Any) -> Any:
    """An attribute as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(str).tolist() if value.dtype.kind in "mM" else value.tolist()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)


def read_by_index(
    shape: Sequence[int], dtype: np.dtype, key: Key, leading: int, read: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Slices of an array whose `leading` axes count pieces, from a function that reads one piece by number."""
    ranges = [range(*part.indices(size)) for part, size in zip(key, shape, strict=True)]
    out = np.empty([len(indices) for indices in ranges], dtype)
    for at in np.ndindex(out.shape[:leading]):
        number = 0
        for i, indices, size in zip(at, ranges, shape, strict=False):
            number = number * size + indices[i]
        out[at] = read(number)[key[leading:]]
    return out
