"""A folder or a glob of files, as one stack in natural order."""

import dataclasses
import glob
import os

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io import _choice
from xgyrator.io._names import in_order
from xgyrator.io._opening import Opening
from xgyrator.io.formats import _picture
from xgyrator.io.formats._contents import Key, Raw, read_by_index
from xgyrator.io.formats._table import READERS, ending_of
from xgyrator.io.formats.text import _matrix, _sheets
from xgyrator.io.stores._failures import reading
from xgyrator.io.stores._place import Place

#: Opening compares this many files with the first. Reading a frame always does.
_CHECKED_HEADERS, _CHECKED_WHOLE = 2000, 20


def find(place: Place) -> list[Place]:
    """The frames in a folder or matching a pattern, with frame2 before frame10."""
    if place.path.is_dir():
        names = [str(path) for path in place.path.iterdir()]
    else:
        # Folders that exist are literal, whatever brackets their names hold.
        root = next(parent for parent in place.path.parents if parent.is_dir())
        names = [
            str(root / name) for name in glob.glob(str(place.path.relative_to(root)), root_dir=root, recursive=True)
        ]
    visible = (name for name in in_order(names) if not os.path.basename(name).startswith("."))
    files = [Place(name) for name in visible if ending_of(Place(name)) in READERS and os.path.isfile(name)]
    # Text files and workbooks beside pictures are notes.
    files = [file for file in files if READERS[ending_of(file)] not in (_matrix.contents, _sheets.contents)] or files
    kinds = sorted({file.suffix.replace(".tiff", ".tif").replace(".jpeg", ".jpg") for file in files})
    if len(kinds) > 1:
        raise GyratorError(
            f"{place} holds files of several formats ({', '.join(kinds)}). Pick one with a pattern in quotes, "
            f'such as "{files[0].path.parent / "*"}{files[0].suffix}".'
        )
    return files


class _Files:
    def __init__(self, files: list[Place], opening: Opening, model: Place, raw: Raw) -> None:
        self._files, self._opening, self._model, self._spacings = files, opening, model, raw.spacings
        self.refers_to: list[Place] = []
        self._is_colour, self._coords = "channel" in (raw.dims or ()), xr.Coordinates(raw.coords)
        self.shape, self.dtype = (len(files), *raw.data.shape), raw.data.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        return read_by_index(self.shape, self.dtype, key, 1, self._frame)

    def _frame(self, number: int) -> np.ndarray:
        data = self.open(self._files[number])
        with reading(self._files[number]):
            return np.asarray(data[(slice(None),) * len(data.shape)])

    def open(self, file: Place) -> np.ndarray:
        raw = _choice.read(file, self._opening).raw
        self.refers_to += [other for other in raw.refers_to if other not in self.refers_to]
        data = raw.data
        if self._is_colour and data.shape == self.shape[1:-1]:
            # A frame of a colour film that is all grey.
            data = np.broadcast_to(data[(slice(None),) * len(data.shape)][..., None], self.shape[1:])
        self.require_shape(file, data.shape, self.shape[1:])
        if not np.can_cast(data.dtype, self.dtype, "equiv"):
            self._refuse(file, "types", data.dtype, self.dtype)
        if raw.spacings != self._spacings:
            self._refuse(file, "pixel sizes", raw.spacings.get("x", "none"), self._spacings.get("x", "none"))
        for dim in {"x", "y"} & {*raw.coords, *self._coords}:
            if not (
                dim in raw.coords and dim in self._coords and xr.Coordinates(raw.coords)[dim].equals(self._coords[dim])
            ):
                self._refuse(file, "coordinates", f"one {dim}", "another")
        return data

    def require_shape(self, file: Place, shape: tuple, expected: tuple) -> None:
        if tuple(shape) != tuple(expected):
            self._refuse(file, "sizes", *("×".join(map(str, sizes)) for sizes in (shape, expected)))

    def _refuse(self, file: Place, what: str, found: object, expected: object) -> None:
        raise GyratorError(
            f"The frames have mixed {what}: {file} has {found}, and {self._model.path.name} has {expected}. "
            "Move the odd files away, or pick the frames with a glob pattern."
        )


def read(files: list[Place], opening: Opening) -> _choice.Chosen:
    first = _choice.read(files[0], opening)
    if len(files) > 1 and len(sets := _sets(files, first, opening)) < len(files):
        return first if len(sets) == 1 else read(sets, opening)
    ends = {files[0]: first} | {file: _choice.read(file, opening) for file in (files[len(files) // 2], files[-1])}
    model, chosen = max(ends.items(), key=lambda pair: len(pair[1].raw.data.shape))
    raw = chosen.raw
    stack = _Files(files, opening, model, raw)
    is_picture = READERS[ending_of(model)] is _picture.contents
    count = _CHECKED_WHOLE if isinstance(raw.data, np.ndarray) and not is_picture else _CHECKED_HEADERS
    for file in files[:: -(-len(files) // count)]:
        with reading(file):
            if is_picture and file not in ends and (size := _picture.size_of(file)):
                stack.require_shape(file, size, raw.data.shape[:2])
            else:
                stack.open(file)
    names = [file.path.name for file in files]
    raw = dataclasses.replace(raw, data=stack, chunks=(1, *raw.data.shape), files=names, refers_to=stack.refers_to)
    return dataclasses.replace(chosen, raw=raw)


def _sets(files: list[Place], first: _choice.Chosen, opening: Opening) -> list[Place]:
    """One file of each set. Every file of a multi-file OME-TIFF describes the whole of it."""
    if not set(first.raw.refers_to) & {Place.of(file.name) for file in files}:
        return files
    kept, covered = [], set[Place]()
    for file in files:
        if Place.of(file.name) not in covered:
            kept.append(file)
            covered.update(_choice.read(file, opening).raw.refers_to)
    return kept
