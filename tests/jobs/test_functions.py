"""A job notices a function that has changed, or that mixes frames."""

import functools
import threading

import numpy as np
import pytest

import xgyrator as xg
from xgyrator.jobs._fingerprint import fingerprint

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error::xgyrator.GyratorWarning")]


def clipping(top):
    return lambda block: block.clip(max=top)


def defined(text):
    exec(text, space := {"__name__": "__main__"})
    return space["f"]


def test_the_fingerprint_follows_code_and_captured_values_but_not_places_or_state():
    text = (
        "import numpy as np\nA = np.arange({})\ndef g(b): return b * {}\ndef f(b, c={}): return [g(b) + A for _ in b]"
    )
    prints = [fingerprint(defined(text.format(*three))) for three in [(3, 2, 1), (4, 2, 1), (3, 5, 1), (3, 2, 6)]]
    prints += map(fingerprint, [clipping(1), clipping(2), abs, np.abs, np.sqrt])
    prints += [fingerprint(functools.partial(xg.gyrator, alpha=alpha)) for alpha in (0.1, 0.2)]
    assert len(set(prints)) == len(prints)
    assert fingerprint(defined("\n\n" + text.format(3, 2, 1))) == prints[0]
    assert fingerprint(clipping(threading.Lock())) == fingerprint(clipping(threading.Lock()))


def test_another_function_is_told_of_although_the_compared_blocks_agree():
    frames = np.ones((12, 16, 16))
    frames[5, 3, 3] = 500
    np.save("in.npy", frames)
    run = functools.partial(xg.map_store, source="in.npy", target="out.zarr", chunks={"frame": 1})
    run(clipping(1000))
    run(clipping(1000))
    with pytest.warns(xg.GyratorWarning, match="another function"):
        run(clipping(10))
    assert run(clipping(10), overwrite=True).max() == 10


@pytest.mark.parametrize("function", [lambda block: block / block.max(), lambda block: block.cumsum("frame")])
def test_a_function_that_mixes_frames_is_told_of(function):
    np.save("in.npy", np.arange(1.0, 9)[:, None, None] * np.ones((16, 16)))
    with pytest.warns(xg.GyratorWarning, match="mix frames"):
        xg.map_store(function, "in.npy", "out.zarr")
