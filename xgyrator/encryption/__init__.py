"""Image encryption in gyrator domains. These are research schemes, and no substitute for real cryptography."""

from xgyrator.encryption._cipher import decrypt, encrypt
from xgyrator.encryption._key import Key
from xgyrator.encryption._parts import arnold, phase_mask
from xgyrator.encryption._statistics import statistics

__all__ = ["Key", "arnold", "decrypt", "encrypt", "phase_mask", "statistics"]
