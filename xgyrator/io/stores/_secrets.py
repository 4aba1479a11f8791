"""Keeps the passwords and tokens of URLs out of stores and messages."""

import re

#: In Azure's URLs, a plain name before the @ is the container.
_USER = re.compile(r"(?P<container>\b(?:abfss?|wasbs?|az)://[a-z0-9$-]+@(?![^/\s]*@))|(?<=://)[^/\s]*@")
#: In the names of object stores a question mark is an ordinary character.
_QUERY = re.compile(r"""\b((?!s3a?:|gc?s:|memory:|file:)[a-z0-9+]+://[^\s?#'"]*)[?#][^\s'"]*""", re.IGNORECASE)


def redacted(text: str) -> str:
    return _QUERY.sub(r"\1", _USER.sub(r"\g<container>", text)) if "://" in text else text
