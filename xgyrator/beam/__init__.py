"""From camera frames to a field, and the figures of a beam."""

from xgyrator.beam._caustic import caustic
from xgyrator.beam._demodulate import demodulate
from xgyrator.beam._measure import measure
from xgyrator.beam._prepare import prepare
from xgyrator.beam._retrieve import retrieve

__all__ = ["caustic", "demodulate", "measure", "prepare", "retrieve"]
