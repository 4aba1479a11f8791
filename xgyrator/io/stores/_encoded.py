"""An array in the user's own encoding. zarr's codecs make and read its files, in memory."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.io.stores._chunks import UNKNOWN, ChunkedArray, Contents, Index, checksum
from xgyrator.io.stores._place import Place


@dataclass(frozen=True, eq=False)
class EncodedArray(ChunkedArray):
    """Its `chunks` are blocks of one or more files. One task writes all of a block, and one checksum covers it."""

    #: zarr's metadata, and the `scale_factor`, `add_offset`, `_FillValue` and `dtype` of its stored numbers.
    metadata: Mapping[str, Any] = field(default_factory=dict)
    packing: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_entry(cls, place: Place, entry: Mapping[str, Any]) -> "EncodedArray":
        """From its entry in a marker."""
        dims, shape, block = (tuple(one) for one in (entry["dims"], entry["metadata"]["shape"], entry["block"]))
        return cls(
            place, dims, shape, block, np.dtype(entry["dtype"]), metadata=entry["metadata"], packing=entry["packing"]
        )

    @property
    def disk_bytes(self) -> int:
        """Nothing tells how well it will compress."""
        return 0

    @functools.cached_property
    def _parsed(self) -> Any:
        return self._zarr({}, self.metadata).metadata

    @staticmethod
    def _zarr(files: dict, metadata: Any) -> Any:
        import zarr

        store = zarr.storage.StorePath(zarr.storage.MemoryStore(files))
        metadata = dict(metadata) if isinstance(metadata, Mapping) else metadata
        # A file that is left out for being empty could not be told from one that is lost.
        return zarr.Array(zarr.AsyncArray(metadata, store, {"write_empty_chunks": True}))

    def _keys(self, index: Sequence[int]) -> Iterator[str]:
        shape = self.metadata.get("chunks") or self.metadata["chunk_grid"]["configuration"]["chunk_shape"]
        spans = (
            range(at.start // size, -(-at.stop // size)) for at, size in zip(self.region(index), shape, strict=True)
        )
        return map(self._parsed.encode_chunk_key, itertools.product(*spans))

    def contents(self, index: Sequence[int], values: np.ndarray) -> tuple[Contents, int]:
        files: dict[str, Any] = {}
        self._zarr(files, self._parsed)[self.region(index)] = packed(values, self.packing, self.name)
        contents = {key: files[key].to_bytes() for key in self._keys(index)}
        return [(self.place / key, [content]) for key, content in contents.items()], _checksum(contents)

    def _stored(self, index: Sequence[int]) -> dict[str, Any]:
        return {key: (self.place / key).read() for key in self._keys(index)}

    def stored_checksum(self, index: Sequence[int]) -> int:
        contents = self._stored(index)
        return _checksum(contents) if all(contents.values()) else UNKNOWN

    def read(self, index: Index) -> np.ndarray:
        from zarr.core.buffer import default_buffer_prototype

        if not all((contents := self._stored(index)).values()):
            raise self.refusal(f"it has lost {self.frames_of([index])}")
        if self.expected is not None and self.expected[index] not in (_checksum(contents), UNKNOWN):
            raise self.refusal(f"it is damaged or was changed in {self.frames_of([index])}, where a checksum fails")
        files = {key: default_buffer_prototype().buffer.from_bytes(content) for key, content in contents.items()}
        return self._unpacked(np.asarray(self._zarr(files, self._parsed)[self.region(index)]))

    def present(self) -> np.ndarray:
        listed = {path for path, size, _ in self.place.files() if size}
        found = [listed.issuperset(self._keys(index)) for index in np.ndindex(self.grid)]
        return np.array(found, bool).reshape(self.grid)

    def rounded(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        if not self.packing:
            return values, 0.0
        dtype, step = np.dtype(self.packing["dtype"]), abs(self.packing.get("scale_factor", 1))
        rounded = self._unpacked(packed(values, self.packing, self.name))
        largest = np.abs(rounded).max(initial=0, where=np.isfinite(rounded))
        return rounded, 1.01 * step if dtype.kind in "iu" else 2 * np.finfo(dtype).eps * largest

    def _unpacked(self, stored: np.ndarray) -> np.ndarray:
        attrs = {key: value for key, value in self.packing.items() if key != "dtype"}
        if attrs:
            stored = xr.decode_cf(xr.Dataset({"values": (range(stored.ndim), stored, attrs)}))["values"].values
        return stored.astype(self.dtype, copy=False)


def packed(values: np.ndarray, packing: Mapping[str, Any], name: str) -> np.ndarray:
    """xarray would let a value that does not fit wrap around, without a word."""
    if not packing:
        return values
    dtype, fill = np.dtype(packing["dtype"]), packing.get("_FillValue")
    numbers = (values - packing.get("add_offset", 0.0)) / packing.get("scale_factor", 1)
    is_missing = np.isnan(numbers)
    limits: Any = np.iinfo(dtype) if dtype.kind in "iu" else np.finfo(dtype)
    if dtype.kind in "iu":
        numbers = np.rint(numbers)
        is_beyond = (numbers < limits.min) | (numbers > limits.max) | (is_missing & (fill is None))
    else:
        is_beyond = np.isfinite(numbers) & (np.abs(numbers) > limits.max)
    if (is_beyond := is_beyond | (numbers == fill)).any():
        raise GyratorError(
            f"The value {values[is_beyond].flat[0]:.6g} of {name} does not fit its encoding as {dtype}. "
            "Choose a larger scale_factor or dtype, and for NaN a _FillValue that no other value takes. Then "
            f"start again, with {keyword(overwrite=True)}."
        )
    return (numbers if fill is None else np.where(is_missing, fill, numbers)).astype(dtype)


def _checksum(contents: Mapping[str, bytes]) -> int:
    return functools.reduce(lambda crc, content: checksum(content, crc), contents.values(), 0)
