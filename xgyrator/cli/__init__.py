"""The `xgyrator` command. It parses arguments and words messages, and has no logic of its own."""

from xgyrator.cli._main import main

__all__ = ["main"]
