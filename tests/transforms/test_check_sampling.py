import dask.array as da
import numpy as np
import pytest
from exact import BEAM, Gaussian, labelled, natural, nrmse, rotated_hermite

import xgyrator as xg

pytestmark = pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
OPTIONS = [{}, *({"method": m} for m in ("ccc", "dft", "lcc", "dhgf")), {"antialias": True}]


def round_beam(width):
    return Gaussian(((width**-2, 0), (0, width**-2)), (0, 0))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("beam", "x"),
    [
        (round_beam(0.3), natural(64)),
        (round_beam(3), natural(64)),
        (round_beam(5), natural(128)),
        (Gaussian(b=(7, 7j)), natural(128)),
        (Gaussian(((0.2, 1.2j), (1.2j, 0.2)), (0, 0)), natural(128)),
        (round_beam(2), natural(96, 4)),
    ],
)
def test_the_estimate_is_within_a_factor_of_three(beam, x, options):
    for alpha in (0.3, 0.8, 1.5, 2.5):
        true = beam.error(xg.gyrator(beam.field(x, x), alpha, **options), alpha)
        estimate = xg.check_sampling(beam.field(x, x), alpha, **options).error
        assert true / 3 < estimate < 3 * true if true > 1e-4 else estimate < 3e-4, alpha


@pytest.mark.parametrize("n", [96, 104, 128])
@pytest.mark.parametrize("method", ["ccc", "dft", "lcc"])
@pytest.mark.parametrize("alpha", [0.8, 1.4])
def test_following_the_advice_lowers_the_error(alpha, method, n):
    mode = labelled(rotated_hermite(25, 40, natural(n), natural(n)), natural(n), natural(n))

    def error(**options):
        result = xg.gyrator(mode, alpha, **options)
        return nrmse(result, rotated_hermite(25, 40, result.y.values, result.x.values) * np.exp(15j * alpha))

    report, before = xg.check_sampling(mode, alpha, method=method), error(method=method)
    if before > 1e-4:
        assert before / 3 < report.error < 3 * before
    if report.options:
        assert error(**{"method": method} | report.options) < before
        assert all(f"{name}=" in report.advice for name in report.options)
    else:
        assert before < 1e-2


def test_a_good_call_needs_no_advice():
    report = xg.check_sampling(BEAM.field(natural(96), natural(96)), [0.1, 1.0])
    assert report.error < 1e-10
    assert not report.options
    assert "no change" in str(report)


def test_a_lazy_stack_is_read_at_a_few_frames_only():
    read, frame = [], BEAM(natural(64), natural(64))
    stack = da.map_blocks(
        lambda block_id: read.append(block_id) or frame[None], chunks=((1,) * 500, (64,), (64,)), meta=frame[None][:0]
    )
    assert xg.check_sampling(stack, 1.0).error < 1e-6
    assert len(read) == 3
