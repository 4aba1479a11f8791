"""Image encryption in gyrator domains. These are research schemes, and no substitute for real cryptography."""

from xgyrator.encryption._cipher import decrypt, encrypt
from xgyrator.encryption._key import Key

__all__ = ["Key", "decrypt", "encrypt"]
