"""What a command has to say: text for people, or with --json one object for programs."""

import json
import math
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import click

from xgyrator.diagnosis._finding import Finding
from xgyrator.errors import AliasingWarning, ToleranceError


@dataclass
class Output:
    #: The command line, without the program's name.
    words: list[str]
    #: The members of the JSON object.
    members: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None

    @property
    def is_json(self) -> bool:
        """It is read from the words themselves, because it also applies if they cannot be parsed."""
        options = self.words[: self.words.index("--")] if "--" in self.words else self.words
        return "--json" in options and not {"--help", "-h", "--version"} & set(options)

    def set_worst(self, worst: Finding | AliasingWarning | ToleranceError | None) -> None:
        if worst is None:
            return
        if isinstance(worst, Finding):
            frame, options = worst.frame.index, worst.remedy.options if worst.remedy else None
            variable = worst.frame.variable
        else:
            frame, options = worst.frame, worst.options
            variable = worst.variable
        self.members["worst"] = {
            "error": worst.error,
            "tolerance": worst.tolerance,
            "frame": {str(dim): index for dim, index in frame.items()},
            "options": options,
            "variable": variable,
        }

    def as_json(self) -> str:
        whole = {"version": version("xgyrator"), "warnings": self.warnings, "failure": self.failure}
        return json.dumps(_without_nan(self.members | whole), indent=2)


def current() -> Output:
    return click.get_current_context().obj


def add(**members: Any) -> None:
    """Add to the JSON object, which is printed only with --json."""
    current().members |= members


def _without_nan(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
