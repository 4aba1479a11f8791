"""Watermarks in the middle-energy coefficients of a gyrator domain."""

from xgyrator.watermark._key import Key
from xgyrator.watermark._marks import detect, embed, extract, remove

__all__ = ["Key", "detect", "embed", "extract", "remove"]
