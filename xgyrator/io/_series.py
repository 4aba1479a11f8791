"""A folder or a glob of files, as one stack in natural order."""

import dataclasses
import glob
import os
import re

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io import _choice
from xgyrator.io.formats import _picture
from xgyrator.io.formats._contents import Key, Raw, read_by_index
from xgyrator.io.formats._table import READERS
from xgyrator.io.formats.text import _matrix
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
    files = [
        Place(name)
        for name in sorted(names, key=_natural)
        if Place(name).suffix in READERS and not os.path.basename(name).startswith(".") and os.path.isfile(name)
    ]
    # Text files beside pictures are notes.
    files = [file for file in files if READERS[file.suffix] is not _matrix.contents] or files
    kinds = sorted({file.suffix.replace(".tiff", ".tif").replace(".jpeg", ".jpg") for file in files})
    if len(kinds) > 1:
        raise GyratorError(
            f"{place} holds files of several formats ({', '.join(kinds)}). Pick one with a pattern in quotes, "
            f'such as "{files[0].path.parent / "*"}{files[0].suffix}".'
        )
    return files


def _natural(name: str) -> tuple[list, str]:
    # natsort gives this same order, and its mode for real numbers reads the hyphen of frame-2 as a minus.
    return [int(part) if i % 2 else part.lower() for i, part in enumerate(re.split(r"([0-9]+)", name))], name


class _Files:
    def __init__(self, files: list[Place], variable: str | None, model: Place, raw: Raw) -> None:
        self._files, self._variable, self._model, self._spacings = files, variable, model, raw.spacings
        self.refers_to: list[Place] = []
        self.shape, self.dtype = (len(files), *raw.data.shape), raw.data.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        return read_by_index(self.shape, self.dtype, key, 1, self._frame)

    def _frame(self, number: int) -> np.ndarray:
        data = self.open(self._files[number])
        with reading(self._files[number]):
            return np.asarray(data[(slice(None),) * len(data.shape)])

    def open(self, file: Place) -> np.ndarray:
        raw, _ = _choice.read(file, self._variable)
        self.refers_to += [other for other in raw.refers_to if other not in self.refers_to]
        data = raw.data
        if READERS[file.suffix] is _picture.contents and data.shape == self.shape[1:-1]:
            data = np.broadcast_to(data[..., None], self.shape[1:])  # A frame of a colour film that is all grey.
        self.require_shape(file, data.shape, self.shape[1:])
        if not np.can_cast(data.dtype, self.dtype, "equiv"):
            self._refuse(file, "types", data.dtype, self.dtype)
        if raw.spacings != self._spacings:
            self._refuse(file, "pixel sizes", raw.spacings.get("x", "none"), self._spacings.get("x", "none"))
        return data

    def require_shape(self, file: Place, shape: tuple, expected: tuple) -> None:
        if tuple(shape) != tuple(expected):
            self._refuse(file, "sizes", *("×".join(map(str, sizes)) for sizes in (shape, expected)))

    def _refuse(self, file: Place, what: str, found: object, expected: object) -> None:
        raise GyratorError(
            f"The frames have mixed {what}: {file} has {found}, and {self._model.path.name} has {expected}. "
            "Move the odd files away, or pick the frames with a glob pattern."
        )


def read(files: list[Place], variable: str | None) -> tuple[Raw, _choice.Shapes]:
    ends = {file: _choice.read(file, variable) for file in dict.fromkeys([files[0], files[len(files) // 2], files[-1]])}
    model, (raw, candidates) = max(ends.items(), key=lambda pair: len(pair[1][0].data.shape))
    stack = _Files(files, variable, model, raw)
    is_picture = READERS[model.suffix] is _picture.contents
    count = _CHECKED_WHOLE if isinstance(raw.data, np.ndarray) and not is_picture else _CHECKED_HEADERS
    for file in files[:: -(-len(files) // count)]:
        with reading(file):
            if is_picture and file not in ends and (size := _picture.size_of(file)):
                stack.require_shape(file, size, raw.data.shape[:2])
            else:
                stack.open(file)
    names = [file.path.name for file in files]
    return dataclasses.replace(
        raw, data=stack, chunks=(1, *raw.data.shape), files=names, refers_to=stack.refers_to
    ), candidates
