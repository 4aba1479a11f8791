"""Watermarks in the middle-energy coefficients of a gyrator domain."""

from xgyrator.watermark._embed import embed
from xgyrator.watermark._find import detect, extract, remove
from xgyrator.watermark._key import Key

__all__ = ["Key", "detect", "embed", "extract", "remove"]
