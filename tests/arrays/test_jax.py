import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xgyrator as xg

jax = pytest.importorskip("jax")
FRAMES = np.random.default_rng(0).normal(size=(3, 10, 7))


@pytest.mark.parametrize("transform", [xg.arrays.gyrator, xg.arrays.frft])
def test_jit_vmap_and_grad_against_finite_differences(transform):
    def loss(frame, alpha):
        return (transform(frame, alpha).real * FRAMES[0]).sum()

    with jax.enable_x64():
        angles = np.array([0.3, 2.0, -2.5])
        by_frame, by_angle = jax.jit(jax.vmap(jax.grad(loss, (0, 1))))(FRAMES, angles)
    for i, (frame, alpha) in enumerate(zip(FRAMES, angles, strict=True)):
        assert float(by_angle[i]) == pytest.approx((loss(frame, alpha + 1e-6) - loss(frame, alpha - 1e-6)) / 2e-6, 1e-5)
        assert np.vdot(by_frame[i], FRAMES[1]) == pytest.approx(loss(FRAMES[1], alpha), 1e-5)


def test_tables_that_were_made_within_a_trace_are_not_kept():
    frames, true = jax.numpy.asarray(FRAMES), xg.plan((10, 7), 1.23, method="lcc")(FRAMES)
    for run in (jax.jit, jax.checking_leaks(), lambda function: function):
        for function in (
            lambda x: xg.arrays.gyrator(x, 1.23, method="lcc"),
            lambda _: xg.arrays.gyrator(frames, 1.23, method="lcc"),
        ):
            np.testing.assert_allclose(run(function)(frames), true, atol=1e-4)


def test_a_traced_angle_needs_ccc():
    with pytest.raises(xg.GyratorError, match="static argument"):
        jax.jit(lambda x, alpha: xg.arrays.gyrator(x, alpha, method="dft"))(FRAMES, 1.0)


def test_labelled_and_lazy_fields_keep_their_arrays_only_if_asked():
    beam = xg.modes.hermite_gauss(1, 0, xg.grid((48, 48))).expand_dims(shot=2)
    held = xr.DataArray(jax.numpy.asarray(beam.values), beam.coords, beam.dims)
    assert isinstance(xg.gyrator(held, 0.7).data, np.ndarray)
    for field in (held, held.copy(data=da.from_array(held.data, (1, 48, 48), asarray=False))):
        found = xg.gyrator(field, 0.7, engine="array")
        assert isinstance((found[:1].data.compute() if found.chunks else found.data), jax.Array)
        np.testing.assert_allclose(found, xg.gyrator(beam, 0.7), atol=1e-5)
