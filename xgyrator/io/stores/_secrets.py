"""Keeps the passwords and tokens of URLs out of stores and messages."""

import re

_USER = re.compile(r"(?<=://)[^/\s]*@")
#: In the names of object stores a question mark is an ordinary character.
_QUERY = re.compile(r"""\b((?!s3a?:|gc?s:|memory:|file:)[a-z0-9+]+://[^\s?#'"]*)[?#][^\s'"]*""", re.IGNORECASE)


def redacted(text: str) -> str:
    return _QUERY.sub(r"\1", _USER.sub("", text)) if "://" in text else text
