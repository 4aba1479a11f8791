"""Watermarks in the middle-energy coefficients of a gyrator domain."""

from xgyrator.applications._watermark import detect, embed, extract, remove
from xgyrator.applications._watermark_key import Key

__all__ = ["Key", "detect", "embed", "extract", "remove"]
