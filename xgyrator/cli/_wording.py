"""The library's messages name Python arguments. At a terminal they should name flags."""

import re

_NAMES = (
    "alpha antialias axes bits center dims dtype full method nan_policy offset out_grid overwrite pixel_size "
    "real region route scale scheduler scheme strength variable workers"
)
_ARGUMENT = re.compile(rf"""(?<![^\s(])({_NAMES.replace(" ", "|")})=(True\b|"[^"]*"|'[^']*'|\([^)]*\)|)""")


def as_flags(message: str) -> str:
    """Reword `scale="natural"` as `--scale natural`, and so on."""

    def flag(match: re.Match) -> str:
        value = "" if match[2] == "True" else match[2].strip("\"'()").replace(", ", ",")
        follows = not match[2] and match.string[match.end() :][:1] not in ("", " ", ".", ",")
        return f"--{match[1].replace('_', '-')}{' ' * (bool(value) or follows)}{value}"

    message = message.replace(" (on the command line, --dims X Y)", "X Y").replace(
        "xg.check_sampling", "xgyrator check"
    )
    return _ARGUMENT.sub(flag, message)
