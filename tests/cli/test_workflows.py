"""What a workflow engine reads: the exit status, the JSON object and the log."""

import json
import logging
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner
from exact import BEAM, Gaussian, natural

import xgyrator as xg
from xgyrator.cli import main

X = natural(64, 1.5)
ASTRAY = Gaussian(b=(10, 5j))


@pytest.fixture(autouse=True)
def source(here):
    xg.save_field(xr.concat([BEAM.field(X, X), ASTRAY.field(X, X)], "t"), "in.zarr")


def run(command, status):
    result = CliRunner().invoke(main, [*command.split(), "--json"])
    assert result.exit_code == status, result.output
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    assert found["version"] == xg.__version__
    assert (found["failure"] is None) == (status == 0)
    return found


@pytest.mark.filterwarnings("default::xgyrator.AliasingWarning")
@pytest.mark.parametrize(
    ("command", "status"),
    [("transform in.zarr a.zarr", 0), ("transform in.zarr a.zarr --strict", 3), ("check in.zarr --strict", 3)],
)
def test_the_worst_frame_is_data(command, status):
    found = run(f"{command} --alpha 0.5 --tolerance 1%", status)
    true = ASTRAY.error(xg.gyrator(ASTRAY.field(X, X), 0.5, tolerance=None), 0.5)
    assert true / 2 < found["worst"]["error"] < 2 * true
    assert (found["worst"]["frame"], found["worst"]["tolerance"]) == ({"t": 1}, 0.01)
    (message,) = found["warnings"] or [found["failure"]]
    assert "--tolerance" in message
    assert "tolerance=" not in message
    xg.gyrator(ASTRAY.field(X, X), 0.5, strict=True, **found["worst"]["options"])


def test_a_good_job_keeps_its_errors_and_its_version():
    found = run("transform in.zarr a.zarr --alpha 0.5 --out-grid whole --strict --keep error", 0)
    assert (found["warnings"], found["worst"]["options"]) == ([], None)
    assert found["worst"]["error"] == xg.open_field("a.zarr").error.max()
    marker = json.loads(json.loads(Path("a.zarr/zarr.json").read_text())["attributes"]["xgyrator_job"])
    assert marker["version"] == xg.__version__


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("verify in.zarr", 0),
        ("info in.zarr", 0),
        ("plot in.zarr a.png", 0),
        ("lenses --alpha 135deg --distance 250mm --wavelength 633nm", 0),
        ("encrypt in.zarr a.nc --key none.key", 1),
        ("info nowhere.zarr", 1),
        ("transform in.zarr", 2),
        ("watermark embed --bogus", 2),
        ("bogus", 2),
    ],
)
def test_every_outcome_is_one_object(command, status):
    assert "worst" not in run(command, status)


def test_a_job_tells_the_logger_what_it_does(caplog, capsys):
    with caplog.at_level(logging.INFO, "xgyrator"):
        xg.transform_store("in.zarr", "a.zarr", 0.5, tolerance=9)
    assert {record.name for record in caplog.records} == {"xgyrator"}
    for words in ("source ", "2/2 frames", "worst ", "is complete"):
        assert words in caplog.text
    assert capsys.readouterr() == ("", "")
