"""PNG, BMP, JPEG and PGM, with their stored values at full depth."""

import contextlib
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from xgyrator._system import optional
from xgyrator.io.formats._contents import Contents, Raw
from xgyrator.io.formats.conventions import _density
from xgyrator.io.stores._failures import require_room
from xgyrator.io.stores._place import Place

_PNG = b"\x89PNG\r\n\x1a\n"


@contextlib.contextmanager
def contents(place: Place) -> Iterator[Contents]:
    yield Contents.only(_read(place))


def _read(place: Place) -> Raw:
    content = place.path.read_bytes()
    spacings: dict = {}
    if content[:1] == b"P":
        values = _netpbm(place)
    elif content.startswith(_PNG):
        values, spacings = _png(place, content)
    else:
        values = _other(place, content)
    values = _without_idle_channels(values)
    dims = ("y", "x", "channel")[: values.ndim]
    return Raw(values, dims=dims, spacings=spacings, spacing_source="the PNG's pixel density")


def size_of(place: Place) -> tuple[int, int] | None:
    """(ny, nx) from the header alone, if Pillow knows the format."""
    try:
        with _pillow(place) as image:
            return image.height, image.width
    except OSError:
        return None


def _pillow(place: Place) -> Any:
    module = optional("PIL.Image", "Reading pictures")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", module.DecompressionBombWarning)
        return module.open(place.path, formats=["PNG", "BMP", "JPEG", "PPM"])


def _netpbm(place: Place) -> np.ndarray:
    # Pillow would stretch a camera's 12 bits to 16.
    with optional("netpbmfile", "Reading PGM").NetpbmFile(place.path) as file:
        require_room(place, file.shape, file.dtype.itemsize)
        if file.frames > 1:
            raise ValueError(f"it holds {file.frames} pictures, not one")
        return file.asarray()


def _png(place: Place, content: bytes) -> tuple[np.ndarray, dict]:
    width, height, depth, colour = struct.unpack(">IIBB", content[16:26])
    require_room(place, (height, width), 8)
    with _pillow(place) as image:
        dpi = image.info.get("dpi")
        if getattr(image, "n_frames", 1) > 1:
            raise ValueError("it is an animation; save its frames as separate files")
        # Pillow keeps only 8 bits of a deeper colour picture.
        if depth == 16 and colour != 0:
            values = optional("imagecodecs", "Reading 16-bit colour PNG").png_decode(content)
        else:
            values = _values(image)
    if colour == 0 and depth in (2, 4):
        values = values // (255 // (2**depth - 1))
    return values, _density.spacings(dpi[1], dpi[0], 25400.0, for_print=True) if dpi else {}


def _other(place: Place, content: bytes) -> np.ndarray:
    if size_of(place) is None and content.startswith(b"\xff\xd8") and content.rstrip(b"\0").endswith(b"\xff\xd9"):
        return optional("imagecodecs", "Reading JPEG of more than 8 bits").jpeg_decode(content)
    with _pillow(place) as image:
        require_room(place, image.size, 4)
        return _values(image)


def _values(image: Any) -> np.ndarray:
    if image.mode in ("P", "CMYK", "YCbCr"):
        image = image.convert("RGBA")
    values = np.array(image)
    return values.astype(np.uint8) if values.dtype == bool else values


def _without_idle_channels(values: np.ndarray) -> np.ndarray:
    """Drop an alpha channel that is opaque, and make one of three equal colours."""
    if values.ndim == 3 and values.shape[2] in (2, 4) and (values[..., -1] == np.iinfo(values.dtype).max).all():
        values = values[..., :-1]
    if values.ndim == 3 and values.shape[2] in (1, 3) and (values == values[..., :1]).all():
        values = values[..., 0]
    return np.ascontiguousarray(values)


def write_png(values: np.ndarray, path: Path) -> None:
    """Save uint8 or uint16 of shape (y, x) or (y, x, channel)."""
    path.write_bytes(optional("imagecodecs", "Writing PNG").png_encode(np.ascontiguousarray(values)))
