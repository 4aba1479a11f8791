"""TIFF through tifffile: multi-page, ImageJ, OME, BigTIFF and compressed, read a page at a time."""

import contextlib
import logging
import math
import re
import struct
import threading
import weakref
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xgyrator._system import optional
from xgyrator.io.formats._contents import Contents, Entry, Key, Raw, length_spacings, read_by_index
from xgyrator.io.formats.conventions import _density
from xgyrator.io.stores._place import Place

_DIMS = {"Y": "y", "X": "x", "S": "channel", "C": "c", "Z": "z", "T": "t"}
_MICROMETRES = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}


class _Pages:
    """One or more series of equal shape. Each process opens the file once, when it first reads."""

    def __init__(self, place: Place, numbers: list[int], series: Any) -> None:
        self._place, self._numbers, self.dtype = place, numbers, np.dtype(series.dtype)
        self.shape = (len(numbers),) * (len(numbers) > 1) + series.shape
        #: How many leading axes count pages.
        self._paged = next(i for i in range(len(self.shape)) if math.prod(self.shape[i:]) == series.keyframe.size)
        self._each = series.size // series.keyframe.size
        self.chunks = (1,) * self._paged + self.shape[self._paged :]
        self._lock, self._file = threading.Lock(), None

    def __getstate__(self) -> dict:
        return self.__dict__ | {"_lock": None, "_file": None}

    def __setstate__(self, state: dict) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def __getitem__(self, key: Key) -> np.ndarray:
        return read_by_index(self.shape, self.dtype, key, self._paged, self._page)

    def _page(self, number: int) -> np.ndarray:
        which, index = divmod(number, self._each)
        shape = self.shape[self._paged :]
        with self._lock:
            if self._file is None:
                self._file = _open(self._place)
                weakref.finalize(self, self._file.close)  # type: ignore[attr-defined]
            file: Any = self._file
            series = file.series[self._numbers[which]]
            if series.dataoffset is None or series.keyframe.parent is not file:
                return file.asarray(key=index, series=series, maxworkers=1).reshape(shape)
            # Contiguous data. Beyond 4 GB, ImageJ describes only the first page of them.
            file.filehandle.seek(series.dataoffset + index * series.keyframe.nbytes)
            return file.filehandle.read_array(file.byteorder + self.dtype.char, math.prod(shape)).reshape(shape)


def _open(place: Place) -> Any:
    return optional("tifffile", "Reading TIFF").TiffFile(place.path)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """tifffile logs a damaged file and carries on with fewer pages. `_require_whole` raises instead."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(drop)


@contextlib.contextmanager
def contents(place: Place) -> Iterator[Contents]:
    with _quiet(), _open(place) as file:
        all_series = file.series
        _require_whole(file)
        labels = [series.name for series in all_series]
        is_named = all(labels) and len(set(labels)) == len(labels)
        names = labels if is_named else [str(i) for i in range(len(labels))]
        # A writer that appends frame after frame makes a series of each.
        is_stack = not (file.is_ome or is_named) and len({(s.shape, s.dtype) for s in all_series}) == 1
        whole = Entry(all_series[0].shape, partial(_read, place, file, list(range(len(names))), None))
        yield Contents(
            {name: Entry(all_series[i].shape, partial(_read, place, file, [i], name)) for i, name in enumerate(names)},
            whole if is_stack or len(names) == 1 else None,
            aliases={str(i): name for i, name in enumerate(names)},
        )


def _read(place: Place, file: Any, numbers: list[int], name: str | None) -> Raw:
    series = file.series[numbers[0]]
    if series.keyframe.compression not in (1, 8, 32773, 32946):
        optional("imagecodecs", "Reading TIFF with this compression")
    pages = _Pages(place, numbers, series)
    raw = Raw(pages, name, _dims("I" * (len(numbers) > 1) + series.axes), chunks=pages.chunks)
    raw.spacings, raw.spacing_source = _spacings(file, series, numbers[0])
    return raw


def _require_whole(file: Any) -> None:
    handle = file.filehandle
    handle.seek(file.pages.next_page_offset)
    if struct.unpack(file.tiff.offsetformat, handle.read(file.tiff.offsetsize))[0] != 0:
        raise EOFError(f"the pages stop after number {len(file.pages)}")
    for series in file.series:
        if series.dataoffset is not None and series.keyframe.parent is file:
            end = series.dataoffset + series.nbytes
        elif any(page is None for page in series):
            raise EOFError("some of its pages are missing")
        else:
            last = series[len(series) - 1]
            end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))) * (last.parent is file)
        if end > handle.size:
            raise EOFError(f"its data end at byte {end}, and it has {handle.size}")
    if file.is_imagej and file.imagej_metadata.get("images", 1) * file.pages[0].size > sum(s.size for s in file.series):
        raise EOFError(f"it has fewer than the {file.imagej_metadata['images']} images that it claims")


def _dims(axes: str) -> list[str]:
    # Samples stored as separate planes are how a stack of three or four frames is written by default.
    letters = ["I" if letter == "S" and i < axes.index("Y") else letter for i, letter in enumerate(axes)]
    unnamed = [i for i, letter in enumerate(letters) if letter not in _DIMS]
    return [
        _DIMS.get(letter) or ("frame" if len(unnamed) == 1 else f"frame_{unnamed.index(i)}")
        for i, letter in enumerate(letters)
    ]


def _spacings(file: Any, series: Any, number: int) -> tuple[dict, str]:
    if file.is_ome:
        images = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
        if len(images) == len(file.series):
            pixels = images[number].attrib
            sizes = [pixels.get(f"PhysicalSize{axis}") for axis in "YX"]
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "YX"]
            if found := length_spacings(sizes[0], sizes[1], units[0], units[1]):
                return found, "the OME-XML metadata"

    tags = series.keyframe.tags
    fractions = [tags.valueof(f"{axis}Resolution") for axis in "YX"]
    if not all(isinstance(pair, tuple) and all(pair) for pair in fractions):
        return {}, ""
    y, x = (pair[0] / pair[1] for pair in fractions)
    imagej = file.imagej_metadata or {}
    if "unit" in imagej and imagej["unit"] != "inch":
        x_unit, y_unit = (_unescape(str(imagej.get(key, imagej["unit"]))) for key in ("unit", "yunit"))
        return length_spacings(1 / y, 1 / x, y_unit, x_unit), "the resolution tags and ImageJ's unit"
    unit = 2 if "unit" in imagej else int(tags.valueof("ResolutionUnit", 2))
    if unit not in _MICROMETRES:
        return {}, ""
    return _density.spacings(y, x, _MICROMETRES[unit], for_print=unit == 2), "the resolution tags"


def _unescape(text: str) -> str:
    """ImageJ writes µ as the six characters \\u00B5."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), text)
