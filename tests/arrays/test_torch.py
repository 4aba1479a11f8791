import numpy as np
import pytest

import xgyrator as xg

torch = pytest.importorskip("torch")
nn = pytest.importorskip("xgyrator.nn")
FRAMES = torch.randn(2, 3, 6, 5, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("transform", [xg.arrays.gyrator, xg.arrays.frft])
@pytest.mark.parametrize("angle", [0.0, 0.6, -2.4])
def test_gradients_in_the_field_and_the_angle_match_finite_differences(transform, angle):
    alpha = torch.tensor(angle, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(transform, (FRAMES[0, 0].clone().requires_grad_(), alpha))


@pytest.mark.parametrize(
    "transform",
    [
        lambda x: xg.arrays.gyrator(x, 0.9, method="dhgf"),
        lambda x: xg.arrays.gyrator(x, 0.9, method="auto", antialias=True),
        lambda x: xg.arrays.propagate(x, "1mm", "633nm", "5um"),
        xg.plan((6, 5), 0.9),
    ],
)
def test_gradients_in_the_field_even_after_inference(transform):
    with torch.inference_mode():
        transform(FRAMES)
    assert torch.autograd.gradcheck(transform, FRAMES[0, 0].clone().requires_grad_())


def test_a_plain_tensor_comes_back_through_numpy_from_released_calls():
    assert isinstance(xg.plan((6, 5), 0.9)(FRAMES), np.ndarray)
    assert isinstance(xg.gyrator(FRAMES, 0.9, tolerance=None).data, np.ndarray)
    with pytest.raises(xg.GyratorError, match="xg.arrays"):
        xg.gyrator(FRAMES, 0.9, engine="array")


@pytest.mark.parametrize("trainable", [False, True])
def test_layers_behave_as_modules(trainable):
    layer, other = nn.Gyrator([0.1, 0.2, 0.3], trainable), nn.Gyrator([0, 0, 0], trainable)
    other.load_state_dict(layer.state_dict())
    assert len(list(layer.parameters())) == trainable
    assert other.to(torch.float64).alpha.dtype == torch.float64
    np.testing.assert_allclose(
        other(FRAMES).detach()[:, 2], xg.plan((6, 5), 0.3, method="ccc")(FRAMES[:, 2]), atol=1e-6
    )
    assert layer(FRAMES.real.float()).dtype == torch.complex64


def test_a_fixed_angle_is_exact_and_follows_a_loaded_state():
    layer = nn.FrFT("30deg", axis=(-2, -1), method="dhgf")
    assert torch.equal(layer(FRAMES), xg.arrays.frft(FRAMES, "30deg", axis=(2, 3), method="dhgf"))
    layer.load_state_dict({"alpha": torch.tensor(0.0)})
    torch.testing.assert_close(layer(FRAMES), FRAMES)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("trainable", [False, True])
def test_compiled_layers_give_the_same_values_and_gradients(trainable):
    model, found = torch.nn.Sequential(nn.Gyrator(2.0, trainable), nn.FrFT(0.4, trainable)), []
    for run in (model, torch.compile(model, backend="aot_eager")):
        result = run(frames := FRAMES.clone().requires_grad_())
        found.append((result, *torch.autograd.grad(result.real.sum(), [frames, *model.parameters()])))
    torch.testing.assert_close(*found)
