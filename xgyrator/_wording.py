"""Messages that name arguments, which are keywords in Python and flags at the command line.

A message is built as a draft, which holds both spellings of each argument. Drafts are plain strings, so they can be
joined and sent to other processes. `worded` finishes one for its reader, and nothing changes it after that.
"""

from typing import Any

#: These delimit the two spellings. Unicode reserves them for a program's own use, so no other text holds them.
_OPEN, _OR, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_FLAGGED = (
    "alpha antialias axes carrier center channel components dark dims dtype engine full ghosts imag intensity "
    "keep\nmemory method model nan_policy origin out_grid outside overwrite phase pixel_size radius real recenter "
    "region route\nscale scheduler strength strict system tolerance variable wavelength z"
)
#: The flag for each keyword that has one.
FLAGS = {name: f"--{name.replace('_', '-')}" for name in _FLAGGED.split()} | {
    "coords": "--coord",
    "systems": "--system",
}


def either(python: str, shell: str) -> str:
    """A part of a draft that reads differently in Python and at the command line."""
    return f"{_OPEN}{python}{_OR}{shell}{_CLOSE}"


def keyword(*names: str, **values: Any) -> str:
    """Arguments to pass: `keyword("scale")` reads scale= or --scale, and `keyword(scale=2)` adds the value."""
    python = [f"{name}=" for name in names]
    python += [f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}" for name, value in values.items()]
    shell = [FLAGS.get(name, f"{name}=") for name in names]
    shell += [_flag_with(name, value) for name, value in values.items()]
    return either(", ".join(python), " ".join(shell))


def as_given(name: str, value: Any) -> str:
    """An argument as the user passed it."""
    return either(f"{name}={value!r}", _flag_with(name, value))


def command(function: str) -> str:
    """A function of `xg.beam`, or the command of the same name."""
    return either(f"xg.beam.{function}", f"xgyrator {function}")


def worded(draft: str, for_shell: bool = False) -> str:
    """The finished message."""
    finished, *others = draft.split(_OPEN)
    for part in others:
        spellings, _, rest = part.partition(_CLOSE)
        python, _, shell = spellings.partition(_OR)
        finished += (shell if for_shell else python) + rest
    return finished


def _flag_with(name: str, value: Any) -> str:
    if name not in FLAGS:
        return f"{name}={value!r}"
    flag = FLAGS[name]
    if value is True:
        return flag
    if value is False:
        return f"no {flag}"
    if value is None:
        return f"{flag} off"
    if isinstance(value, tuple | list):
        value = ",".join(map(str, value))
    return f"{flag} {value}"
