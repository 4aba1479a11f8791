"""Image encryption in gyrator domains. These are research schemes, and no substitute for real cryptography."""

from xgyrator.applications._encryption import decrypt, encrypt
from xgyrator.applications._encryption_key import Key

__all__ = ["Key", "decrypt", "encrypt"]
