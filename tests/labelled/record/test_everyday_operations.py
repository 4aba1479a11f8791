"""After what people do to results, the next transform is right or says why not."""

import contextlib
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from exact import nrmse
from hypothesis import given, settings
from hypothesis import strategies as st

import xgyrator as xg

X, CENTER = (np.arange(128) - 64) * 8.0, (60, -35)


def beam():
    """An eigenfunction round CENTER at a scale of 40 µm: its transform is exp(−jα) times itself."""
    x, y = (X - CENTER[0]) / 40, (X[:, None] - CENTER[1]) / 40
    coords = {dim: (dim, X, {"units": "um"}) for dim in "yx"}
    return xr.DataArray((x + y) * np.exp(-(x**2 + y**2) / 2), coords)


def turned(alpha, field=None, **options):
    return xg.gyrator(beam() if field is None else field, alpha, **{"scale": 40, "center": CENTER} | options)


@dataclass(frozen=True)
class State:
    """A field, and what its inverse would be under the same operations. None if there is no such thing."""

    field: xr.DataArray
    undone: xr.DataArray | None
    x: str = "x"
    y: str = "y"

    def both(self, change, **names):
        return replace(
            self, field=change(self.field), undone=None if self.undone is None else change(self.undone), **names
        )


def add(state, alpha):
    if (
        (state.x, state.y) != ("x", "y")
        or not np.array_equal(np.sort(state.field.x), X)
        or state.field.y.max() != X[-1]
    ):
        return state
    return replace(state, field=state.field + turned(alpha), undone=None)


def concat(state):
    if "t" in state.field.dims or state.undone is None:
        return state
    other = state.field * np.exp(-0.4j)
    other.attrs = turned(0.9).attrs
    return replace(state, field=xr.concat([state.field, other], "t"), undone=xr.concat([state.undone] * 2, "t"))


def in_mm(field):
    coords = {
        d: (d, field[d].values / 1000, {"units": "mm"}) for d in field.dims if field[d].attrs.get("units") == "um"
    }
    return field.assign_coords(coords)


def rename(state, x, y):
    return state.both(lambda f: f.rename({state.x: "_x", state.y: "_y"}).rename(_x=x, _y=y), x=x, y=y)


def shift(state, dim, steps):
    return state.both(lambda f: f.assign_coords({dim: f[dim] + steps * abs(f[dim].values[1] - f[dim].values[0])}))


OPERATIONS = {
    "scale": lambda s: s.both(lambda f: f * 2j),
    "add": lambda s: add(s, 1.0),
    "add another": lambda s: add(s, 1.2),
    "transpose": lambda s: s.both(lambda f: f.T),
    "sort down": lambda s: s.both(lambda f: f.sortby(s.y, ascending=False)),
    "sort up": lambda s: s.both(lambda f: f.sortby([s.x, s.y])),
    "shift x": lambda s: shift(s, s.x, -7.3),
    "shift y": lambda s: shift(s, s.y, 4.41),
    "crop": lambda s: s.both(lambda f: f.isel({s.x: slice(3, -2)})),
    "millimetres": lambda s: s.both(in_mm),
    "rename": lambda s: rename(s, "u", "v"),
    "rename freely": lambda s: rename(s, "column", "row"),
    "concat": concat,
    "pick": lambda s: s.both(lambda f: f.isel(t=1)) if "t" in s.field.dims else s,
    "repeat": lambda s: s if "t" in s.field.dims else s.both(lambda f: f.expand_dims(t=2)),
}


def is_right_or_told(call, expected):
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(xg.GyratorError):
        warnings.simplefilter("always")
        result = call()
        return bool(caught) or (expected is not None and float(abs(result - expected).max()) < 1e-6)
    return True


@settings(max_examples=300)
@given(st.lists(st.sampled_from(sorted(OPERATIONS)), min_size=1, max_size=5))
def test_any_chain(names):
    state = State(turned(0.5), beam())
    for name in names:
        state = OPERATIONS[name](state)
    field = state.field
    assert is_right_or_told(lambda: xg.gyrator(field, 0.4, dims=(state.x, state.y)), np.exp(-0.4j) * field)
    # A frame that was picked from a concatenation and then copied looks just like a filtered result.
    if not ("concat" in names and "pick" in names[names.index("concat") :]):
        assert is_right_or_told(lambda: xg.igyrator(field), state.undone)


@pytest.mark.parametrize(
    "change",
    [
        lambda g: g + turned(1.0),
        lambda g: g + turned(1.0) + turned(2.0, scale="0.04mm"),
        lambda g: g.assign_coords(x=g.x - 60, y=g.y + 35),
        lambda g: g.assign_coords(x=g.x.values - 60, y=g.y.values + 35),
        lambda g: g.rename(x="u", y="v").T,
        lambda g: g.rename(x="a", y="b").T,
        lambda g: g.rename(x="y", y="x"),
        lambda g: g.isel(x=slice(10, None), y=slice(None, None, -1)),
        lambda g: in_mm(g + turned(1.0)),
        lambda g: xg.resample(g.assign_coords(x=g.x + 100), 1.5),
    ],
)
def test_scale_and_centre_survive_without_a_word(change):
    field = change(turned(0.5))
    assert nrmse(xg.gyrator(field, 0.4), np.exp(-0.4j) * field) < 1e-7


def test_a_mirrored_axis_takes_the_centre_along():
    field = turned(0.5)
    assert nrmse(xg.gyrator(field.assign_coords(y=-field.y), -0.4), np.exp(-0.4j) * field) < 1e-9


def test_a_sum_of_results_with_other_scales_or_centres_says_so():
    with pytest.raises(xg.GyratorError, match="whose scale differ"):
        xg.gyrator(turned(0.5) + turned(0.5, scale=45), 0.4)
    with pytest.warns(xg.GyratorWarning, match="whose center differ"):
        xg.gyrator(turned(0.5) + turned(0.5, center=(0, 0)), 0.4)


def test_results_still_share_a_dataset_and_merge():
    results = [turned(0.3).rename("a"), turned(0.9, scale=45).rename("b")]
    for dataset in (xr.Dataset({one.name: one for one in results}), xr.merge(results, compat="equals")):
        assert all(nrmse(one, beam()) < 1e-12 for one in xg.igyrator(dataset).values())


@pytest.mark.parametrize("method", ["auto", "dft"])
def test_a_sorted_result_inverts_in_memory_and_in_a_job(method, here):
    result = turned(0.5, method=method).sortby("y", ascending=False)
    xg.save_field(result, "in.zarr")
    for back in (xg.igyrator(result), xg.inverse_store("in.zarr", "out.zarr")):
        xr.testing.assert_allclose(back, beam().astype(complex), atol=1e-12)


def test_frames_of_several_transforms_need_their_angles(cli):
    both = xr.concat([turned(0.3), turned(0.9)], "t")
    grouped = beam().expand_dims(t=[0, 1]).groupby("t").map(lambda one: turned([0.3, 0.9][one.t.item()], one))
    for field in (both, grouped, both[1], grouped.sel(t=1).copy()):
        with pytest.warns(xg.GyratorWarning, match="may not match.*alpha="):
            xg.igyrator(field)
    each = xr.DataArray(np.rad2deg([0.3, 0.9]), dims="t", attrs={"units": "deg"})
    without_record = xr.concat([turned(0.3), turned(0.9)], "t", combine_attrs="drop_conflicts")
    xg.save_field(both, "in.zarr")
    cli("inverse in.zarr out.zarr --alpha 0.3,0.9")
    for back in (xg.igyrator(both, alpha=each), xg.igyrator(without_record, alpha=each), xg.open_field("out.zarr")):
        assert float(abs(back - beam()).max()) < 1e-9
    with pytest.raises(xg.GyratorError, match="angle of each frame"):
        xg.igyrator(both, alpha=[1, 2, 3])


def test_selections_and_repeats_of_a_stack_are_vouched_for():
    result = turned(0.5, beam().expand_dims(t=[1, 2, 3], run=2).copy())
    relabelled = result.assign_coords(t=result.t / 10).rename(run="shot")
    for field in (result[1:], result.mean("t"), result.stack(n=("t", "run")), relabelled, result[0].expand_dims(z=4)):
        assert float(abs(xg.igyrator(field) - beam()).max()) < 1e-12


def test_the_angles_of_a_sweep_may_be_relabelled_in_degrees_or_renamed_and_not_replaced():
    sweep = turned(np.deg2rad([10, 45, 80]))
    in_degrees = [sweep.assign_coords(alpha=labels) for labels in ([10, 45, 80], np.rad2deg(sweep.alpha))]
    for field in (*in_degrees, sweep.rename(alpha="theta"), sweep.sortby("alpha", ascending=False)):
        assert float(abs(xg.igyrator(field) - beam()).max()) < 1e-12
    with pytest.warns(xg.GyratorWarning, match="did not use.*alpha="):
        xg.igyrator(sweep.assign_coords(alpha=[0, 1, 2]))
    again = xg.gyrator(sweep.isel(alpha=1, drop=True), sweep.alpha.values)
    with pytest.raises(xg.GyratorError, match="is gone.*alpha="):
        xg.igyrator(xg.igyrator(again))
