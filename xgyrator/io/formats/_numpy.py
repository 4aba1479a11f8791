"""NumPy's npy and npz. Pickled content is never loaded."""

import math
import zipfile
from typing import IO

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io.formats._contents import Key, Raw, choose, is_numeric, refuse_variable, require_room
from xgyrator.io.stores._place import Place


class _Mapped:
    """Maps the file anew for each read, so the pages that were read do not stay in this process."""

    def __init__(self, place: Place, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._path, self.shape, self.dtype = place.path, shape, dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r", allow_pickle=False)[key])


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    parse = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = parse(file)
    return shape, dtype


def _pickled(place: Place) -> GyratorError:
    return GyratorError(f"{place} holds pickled Python objects, which are never loaded. Save a plain numeric array.")


def read_npy(place: Place, variable: str | None) -> Raw:
    refuse_variable(place, variable)
    with place.path.open("rb") as file:
        shape, dtype = _header(file)
        held = place.path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise _pickled(place)
    if held < math.prod(shape) * dtype.itemsize:
        raise EOFError(f"its header claims {shape} of {dtype}, and it holds {held} bytes")
    choose(place, {"an array": shape} if is_numeric(dtype) else {}, None)
    return Raw(_Mapped(place, shape, dtype))


def read_npz(place: Place, variable: str | None) -> Raw:
    with zipfile.ZipFile(place.path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        arrays = {name: shape for name, (shape, dtype) in headers.items() if is_numeric(dtype)}
        pickled = {name for name, (_, dtype) in headers.items() if dtype.hasobject}
        if variable in pickled or (pickled and not arrays):
            raise _pickled(place)
        name, candidates = choose(place, arrays, variable)
        require_room(place, arrays[name], headers[name][1].itemsize)
        with archive.open(f"{name}.npy") as file:
            return Raw(np.lib.format.read_array(file, allow_pickle=False), name, variables=candidates)
