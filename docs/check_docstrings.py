"""Checks the sections of every public docstring with numpydoc. Run it from the project's folder."""

import inspect
import sys

from numpydoc.validate import validate

import xgyrator as xg

#: Unknown or misplaced sections, missing or undescribed results, and faults in See Also.
CHECKS = {"GL06", "GL07", "GL08", "PR07", "RT01", "RT03", "SA02", "SA03", "SA04"}


def public_functions():
    for module in (xg, *(member for name in xg.__all__ if inspect.ismodule(member := getattr(xg, name)))):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(member):
                yield path
            elif inspect.isclass(member):
                # A method that takes no arguments may say all in one line.
                methods = (one for one, value in vars(member).items() if inspect.isroutine(value) and one[0] != "_")
                yield from (f"{path}.{one}" for one in methods if "\n" in inspect.getdoc(getattr(member, one)))


faults = [f"{name}: {text}" for name in public_functions() for code, text in validate(name)["errors"] if code in CHECKS]
sys.exit("\n".join(faults) or 0)
