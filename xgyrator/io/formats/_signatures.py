"""Knows a format by a file's first bytes."""

import gzip
import re

from xgyrator.io.stores._place import Place

#: The endings under which each kind of content is read. The first serves for a file with any other.
_READ = {
    rb"\x89HDF\r\n": ".h5 .nc .nc4 .nc3 .cdf .netcdf .mat",
    rb"CDF[\x01\x02\x05]": ".nc",
    rb"MATLAB \d\.\d MAT": ".mat",
    rb"\x93NUMPY": ".npy",
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/)": ".xlsx",
    rb"PK\x03\x04": ".npz .xlsx .xlsm",
    rb"II[*+]\0(?!.{4}CR)|MM\0[*+]": ".tif",
    rb"SIMPLE  =": ".fits",
    rb"\x89PNG\r\n|\xff\xd8\xff|BM.{4}\0{4}|P[2356]\s+(#|\d+\s+\d+\s+\d+\s)": ".png",
    rb"Andor Technology": ".sif",
    rb"\.IRD": ".wcf",
}
#: Sound files that xgyrator does not read, with a package that does.
_FOREIGN = {
    rb"\x88\x1b\x03[\x6f-\x71]": ("Zygo's MetroPro format", "prysm"),
    rb"\xda\xce\xbe\x0a": ("Nikon's ND2 format", "nd2"),
    rb"ZISRAWFILE": ("Zeiss's CZI format", "czifile"),
    rb"\x70\0\0\0.{4}\x2a": ("Leica's LIF format", "liffile"),
    rb"OLYMPUSRAWFORMAT": ("Olympus's OIR format", "bioio"),
    rb"DCIMG": ("Hamamatsu's DCIMG format", "dcimg"),
    rb"GWY[PO]": ("Gwyddion's own format", "gwyfile"),
    rb"Gwyddion Simple Field": ("Gwyddion's simple field format", "gsffile"),
    rb"DIGITAL SURF|DSCOMPRESSED": ("Digital Surf's format", "surfalize"),
    rb".{128}DICM": ("the DICOM format", "pydicom"),
    rb".{208}MAP ": ("the MRC format", "mrcfile"),
    rb"\xd0\xcf\x11\xe0": ("the old binary format of Excel, or another of that family", "pandas"),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": ("the OpenDocument format", "pandas"),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:html|table|!doctype))": ("HTML or XML", "pandas"),
    rb"RIFF.{4}AVI |.{4}ftyp|\x1a\x45\xdf\xa3|GIF8[79]a": ("a format for films", "imageio"),
    rb"RIFF.{4}WEBP|\0\0\0\x0cjP  ": ("the WebP or the JPEG 2000 format", "imageio"),
    rb"II\*\0.{4}CR": ("Canon's raw format", "rawpy"),
}


def is_gzipped(head: bytes) -> bool:
    return head.startswith(b"\x1f\x8b")


def head_of(file: Place) -> tuple[bytes, bool]:
    """The first bytes, and whether gzip had to unpack them."""
    with file.path.open("rb") as stream:
        if not is_gzipped(head := stream.read(1024)):
            return head, False
    with gzip.open(file.path) as stream:
        return stream.read(1024), True


def endings_of(head: bytes) -> list[str]:
    return next((found.split() for mark, found in _READ.items() if re.match(mark, head, re.DOTALL)), [])


def foreign_format(head: bytes) -> tuple[str, str] | None:
    return next((found for mark, found in _FOREIGN.items() if re.match(mark, head, re.DOTALL)), None)
