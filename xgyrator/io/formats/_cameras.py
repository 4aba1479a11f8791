"""Frames that lie one after another in a camera's file: Princeton SPE, Andor SIF and DataRay WCF."""

import contextlib
import math
import struct
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io.formats._contents import Contents, Key, Raw, length_spacings, read_by_index
from xgyrator.io.stores._place import Place

_SPE_HEADER, _WCF_HEADER, _WCF_FRAME_HEADER = 4100, 5592, 944


class _Frames:
    """Opens the file for each read, so it can be sent to a worker. A single frame has no stack axis."""

    def __init__(self, place: Place, starts: Sequence[int], shape: Sequence[int], dtype: DTypeLike) -> None:
        self._path, self._starts, self.dtype = place.path, starts, np.dtype(dtype)
        self.shape = (len(starts),) * (len(starts) > 1) + tuple(map(int, shape))
        if not starts or starts[-1] + math.prod(self.shape[-2:]) * self.dtype.itemsize > place.path.stat().st_size:
            raise GyratorError(f"{place} is truncated: it ends before its {len(starts)} frames do. Copy it again.")

    def __getitem__(self, key: Key) -> np.ndarray:
        def frame(number: int) -> np.ndarray:
            return np.memmap(self._path, self.dtype, "r", self._starts[number], self.shape[-2:])

        return read_by_index(self.shape, self.dtype, key, len(self.shape) - 2, frame)

    def raw(self, place: Place) -> Raw:
        if min(self.shape[-2:]) < 2:
            raise GyratorError(f"{place} holds spectra, which are lines and no images. Record without full binning.")
        return Raw(self, dims=("frame", "y", "x")[-len(self.shape) :], spacing_source="its header")


@contextlib.contextmanager
def spe_contents(place: Place) -> Iterator[Contents]:
    imageio = optional("imageio.v3", "Reading SPE")
    with imageio.imopen(place.path, "r", plugin="SPE", check_filesize=False) as file:
        properties, metadata = file.properties(index=...), file.metadata(sdt_control=False)
    count, *shape = map(int, properties.shape)
    stride, regions = math.prod(shape) * properties.dtype.itemsize, len(metadata.get("ROIs", ()))
    # From version 3, time stamps may follow each frame, which imageio would read as pixels.
    for block in ElementTree.fromstring(metadata.get("__xml", "<none/>")).iterfind(".//{*}DataBlock[@type='Frame']"):
        stride, regions = int(block.attrib["stride"]), len(block.findall("{*}DataBlock"))
    if regions > 1:
        raise GyratorError(f"{place} holds {regions} regions of the sensor in each frame. Export one of them.")
    starts = range(_SPE_HEADER, _SPE_HEADER + count * stride, stride)
    yield Contents.only(_Frames(place, starts, shape, properties.dtype).raw(place))


@contextlib.contextmanager
def sif_contents(place: Place) -> Iterator[Contents]:
    with place.path.open("rb") as file:
        values, info = optional("sif_parser", "Reading SIF").np_open(file, lazy="memmap")
    starts = [tile[2] for tile in info["tile"]]
    yield Contents.only(_Frames(place, starts, values.shape[1:], values.dtype).raw(place))


@contextlib.contextmanager
def wcf_contents(place: Place) -> Iterator[Contents]:
    """Each frame has a header with its width, height and pixel sizes in µm, and then its rows."""
    with place.path.open("rb") as file:
        signature, count = struct.unpack("<4s8xi", file.read(16))

        def header(start: int) -> tuple[int, int, float, float]:
            file.seek(start)
            return struct.unpack("<20x2i4x2d", file.read(48).ljust(48, b"\0"))

        width, height, dx, dy = first = header(_WCF_HEADER)
        stride = _WCF_FRAME_HEADER + 2 * width * height
        is_sound = signature == b".IRD" and min(count, width, height) > 0
        starts = range(_WCF_HEADER, _WCF_HEADER + count * stride, stride) if is_sound else range(0)
        if not is_sound or any(header(start) != first for start in starts):
            raise GyratorError(
                f"{place} is truncated, or is not laid out as DataRay's frames of one size are. Export its frames as "
                "TIFF or CSV."
            )
    raw = _Frames(place, [start + _WCF_FRAME_HEADER for start in starts], (height, width), "<u2").raw(place)
    raw.spacings = length_spacings(dy, dx, "um", "um")
    yield Contents.only(raw)
