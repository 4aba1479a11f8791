"""The public names are promises, and the files that describe the package agree with each other."""

import inspect
import re
import tomllib
from pathlib import Path

import click

import xgyrator as xg
from xgyrator.cli import main

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
#: Names may be added here, and never removed.
PUBLIC = {
    xg: "AliasingWarning GyratorError GyratorWarning Plan SamplingReport check_sampling encryption frft grid gyrator "
    "igyrator inverse_store modes open_field plan resample sampling save_field transform_store watermark",
    xg.modes: "decompose hermite_gauss laguerre_gauss rotated_hermite_gauss",
    xg.sampling: "best_angle reconstruct",
    xg.watermark: "Key detect embed extract remove",
    xg.encryption: "Key decrypt encrypt",
}


def test_the_public_names_are_these_and_the_reference_lists_their_arguments():
    reference = (ROOT / "docs/api.md").read_text()
    for module, names in PUBLIC.items():
        assert sorted(module.__all__) == names.split()
        for name in names.split():
            member = getattr(module, name)
            assert member.__doc__
            assert name in reference
            if inspect.isfunction(member):
                documented = re.search(rf"\.{name}\((.*?)\)`", reference, re.DOTALL)[1]
                written = inspect.signature(inspect.unwrap(member))
                assert re.findall(r"(?:^|,\s+)\**(\w+)", documented) == list(written.parameters)


def test_the_command_reference_lists_every_flag():
    def flags(command):
        yield from (flag for parameter in command.params for flag in parameter.opts if flag.startswith("--"))
        for inner in command.commands.values() if isinstance(command, click.Group) else ():
            yield from flags(inner)

    assert set(flags(main)) <= set(re.findall(r"--[\w-]+", (ROOT / "docs/commands.md").read_text()))


def test_the_conda_environment_agrees_with_pyproject():
    extras = PROJECT["optional-dependencies"]
    wanted = {
        *PROJECT["dependencies"],
        *(item for name in ("files", "fast", "plot", "cluster", "s3") for item in extras[name]),
    }
    listed = re.findall(r"- (\S+>=\S+)", (ROOT / "environment.yml").read_text())
    renamed = {item.replace("dask-core", "dask[array]").replace("matplotlib-base", "matplotlib") for item in listed}
    assert renamed == wanted | {"python" + PROJECT["requires-python"]}


def test_the_citation_has_this_version():
    assert f"version: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text()
