"""The user's own function as a job."""

import warnings

import numpy as np
import pytest
import xarray as xr
from exact import nrmse
from stores import beams, beams_error, chunk_files, snapshot, write

import xgyrator as xg

pytestmark = pytest.mark.usefixtures("small_chunks", "source")


@pytest.fixture
def source(here):
    write(beams(9), "in.zarr")


def run(function, target="out.zarr", **options):
    return xg.map_store(function, "in.zarr", target, **options)


def test_a_transform_keeps_its_record_and_its_dims_in_any_order():
    result = run(lambda block: xg.gyrator(block, 1.0, scale=10).transpose("x", "t", "y"))
    assert result.dims == ("x", "t", "y")
    assert beams_error(result.transpose("t", "y", "x"), 1.0) < 1e-9
    assert nrmse(xg.igyrator(result).transpose("t", "y", "x"), beams(9)) < 1e-12


@pytest.mark.parametrize("target", ["out.zarr", "out.nc"])
def test_a_table_of_figures(target, cli):
    def figures(block):
        found = xg.beam.measure(block).assign_attrs(who="me")
        return found.assign(is_bright=found.power > 5000, gain=2.5).assign_coords(peak=abs(block).max(["x", "y"]))

    table = run(figures, target)
    xr.testing.assert_identical(table.compute(), figures(beams(9)))
    if target == "out.zarr":
        xr.testing.assert_equal(xr.open_zarr(target), table)
        assert "is whole" in cli("verify out.zarr")


def test_one_number_for_each_frame_and_for_a_single_frame():
    powers = run(lambda block: (abs(block) ** 2).sum(["x", "y"]))
    np.testing.assert_allclose(powers / powers[0], np.arange(1, 10) ** 2)
    write(beams(1)[0], "one.zarr")
    assert float(xg.map_store(lambda block: (abs(block) ** 2).sum(), "one.zarr", "sum.zarr")) == pytest.approx(
        float(powers[0])
    )


def test_an_exception_names_the_frames_and_keeps_what_is_done(cli):
    def failing(block):
        return {}["gain"] if (block.t == 3.5).any() else 2 * block

    with pytest.raises(xg.GyratorError, match=r"t=6 to 7. KeyError: 'gain'\n.*unfinished") as caught:
        run(failing, workers=1)
    assert isinstance(caught.value.__cause__, KeyError)
    assert "of 9 frames" in cli("info out.zarr")
    done, seen = chunk_files("out.zarr"), []
    with pytest.warns(xg.GyratorWarning, match="another function"):
        np.testing.assert_array_equal(run(lambda block: seen.extend(block.t.values) or block + block), 2 * beams(9))
    assert len(done) >= 3
    assert done.items() <= chunk_files("out.zarr").items()
    assert 1.0 not in seen


@pytest.mark.parametrize(
    ("other", "words"),
    [(lambda block: block.where(block.t < 3, 0), "function gives other values"), (abs, "another function")],
)
def test_another_function_is_refused(here, other, words):
    run(lambda block: block)
    before = snapshot(here)
    with pytest.raises(xg.GyratorError, match=words):
        run(other)
    assert snapshot(here) == before
    np.testing.assert_array_equal(run(other, overwrite=True), other(beams(9)))


def test_overwrite_starts_an_unfinished_job_again_for_another_function():
    with pytest.raises(xg.GyratorError, match="t=8"):
        run(lambda block: block if block.t[0] < 4 else None)
    np.testing.assert_array_equal(run(lambda block: -block, overwrite=True), -beams(9))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        ("abs", "must be a function"),
        (lambda block: block.values, "must return a DataArray"),
        (lambda block: block.mean("t"), "must keep the dim t"),
        (lambda block: block[::-1], "must keep the dim t"),
        (lambda block: block.drop_vars("x")[..., : 10 + int(block.t[0])], "another shape of beam"),
        (lambda block: block.assign_coords(x=block.x + block.t.values[0]), "other values of x"),
        (lambda block: block if block.t[0] else block.real, "another type of beam"),
        (lambda block: block.t.astype(str).rename("text"), "cannot be stored"),
        (lambda block: xg.gyrator(block, 1 + float(block.t[0]), scale=10), "another record"),
    ],
)
def test_a_function_that_breaks_the_rules(function, words):
    with pytest.raises(xg.GyratorError, match=words):
        run(function)


def test_the_functions_warnings_come_once():
    with warnings.catch_warnings(record=True, action="always") as said:
        run(lambda block: xg.gyrator(block, 1.0, scale=0.5))
    assert [one.category for one in said] == [xg.AliasingWarning]
    assert "In the block with the frames at index t=" in str(said[0].message)
