"""Runs every example, and every code block of the README, the manual and the docstrings."""

import contextlib
import doctest
import importlib
import os
import pkgutil
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import xgyrator as xg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(xg.__path__, "xgyrator.")]
#: Stand-ins for a SLURM queue, which start each job at once on this machine.
QUEUE = {"sbatch": 'bash -c "$(cat "$1")" > /dev/null 2>&1 &\necho "Submitted batch job $!"', "scancel": 'kill "$1"'}


def run(command, folder):
    """Run a command as a user would, and stop whatever it leaves running."""
    tools = folder / "bin"
    tools.mkdir(exist_ok=True)
    for name, script in QUEUE.items():
        (tools / name).write_text(f"#!/bin/bash\n{script}\n")
        (tools / name).chmod(0o755)
    settings = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), str(tools), os.environ["PATH"]]),
        "MPLBACKEND": "Agg",
        "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}",
    }
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | settings, stdout=log, stderr=log, process_group=0
        )
        try:
            process.wait(300)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    said = (folder / "log").read_text()
    assert process.returncode == 0, said
    assert not re.search(r"^Warning:|(Aliasing|Gyrator)Warning", said, re.MULTILINE), said
    return said


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    """The Python blocks run as one script and then the shell blocks as another, in one folder."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} <= {"python", "sh", "text"}
    for language, command in (("python", [sys.executable, "-c"]), ("sh", ["bash", "-ec"])):
        # .ci/run runs the commands that install the package.
        if code := [text for kind, text in blocks if kind == language and not text.startswith("python3 -m venv")]:
            run([*command, "\n".join(code)], tmp_path)


def test_the_examples_in_docstrings_hold(here):
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 40


EXAMPLES = {
    "aliasing": "The error really is",
    "bench_gyrator": "[2. 2.]\nOverlap of the bench gyrator with xg.gyrator: 1.000000000",
    "camera_vortex": "Their overlap is 1.000",
    "cluster_job": "[0 1 2 3 4 5]",
    "encryption": "Restored exactly: True",
    "labelled_dataset": "no change is needed",
    "larger_than_memory": "[1.   0.25]",
    "mode_conversion": "[1. ",
    "reproduce_paper": "| sampling: Δu at 15° | 0.0244 | 0.0244 |",
    "sampling": "most compact at 15.00°",
    "watermarking": "candidate 199",
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_gives_its_result(script, tmp_path):
    said = run([sys.executable, script], tmp_path)
    assert EXAMPLES[script.stem] in said
    if script.stem == "reproduce_paper":
        documented = (ROOT / "docs/paper.md").read_text()
        assert all(line.rpartition(" | ")[0] in documented for line in said.splitlines() if line.startswith("| "))
        assert len(list(tmp_path.glob("figures/*.png"))) == 10
