import os
from pathlib import Path

import dask
import matplotlib
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from xgyrator.cli import main

matplotlib.use("Agg")
# Idle BLAS threads spin, and take the cores from the tests that run beside this one.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here):
    """Run the command line in this process. It must end with `code`, and never with a traceback."""

    def run(*args, code=0):
        words = args[0].split() if len(args) == 1 else map(str, args)
        result = CliRunner().invoke(main, list(words), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*_, **__):
        pytest.fail("dask computed too early")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def samples():
    """Files written by other people's software, which are not part of this project."""
    folder = os.environ.get("XGYRATOR_SAMPLE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("XGYRATOR_SAMPLE_DATA is not set")
    return Path(folder)
