"""Timing side by side, measuring a whole process, and the rows of a table."""

import itertools
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import scipy.fft

HEADER = "| case | measured |\n|---|---|"


def best_times(*calls: Callable[[], object], rounds: int = 9) -> list[float]:
    """The shortest time of each call. They take turns, so that a busy machine slows all of them alike.

    A turn is up to three calls in a row. On a virtual machine, the first pays for waking idle cores and memory.
    """
    best = [math.inf] * len(calls)
    for first in range(0, rounds, 3):
        for (i, call), _ in itertools.product(enumerate(calls), range(min(3, rounds - first))):
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def ratio(call: Callable[[], object], baseline: Callable[[], object], rounds: int = 9) -> float:
    first, second = best_times(call, baseline, rounds=rounds)
    return first / second


def fft_floor(frames: np.ndarray) -> None:
    for frame in frames:
        scipy.fft.ifft2(scipy.fft.fft2(frame, workers=1), workers=1)


def noise(shape: tuple[int, ...], dtype: str = "complex128") -> np.ndarray:
    values = np.random.default_rng(0).random((*shape, 2), np.finfo(dtype).dtype)
    return values.view(dtype)[..., 0]


def row(case: str, value: float, unit: str) -> str:
    return f"| {case} | {value:.3g} {unit} |"


def in_new_process(code: str, setup: str = "") -> dict[str, float]:
    """Run code in a new interpreter, which gives its seconds and processor seconds, and its peak memory.

    That is Linux's VmHWM in bytes, before and after. Unlike getrusage's peak, it does not start from the parent's.
    """
    program = f"""
import json, re, time, warnings, numpy as np, xgyrator as xg
warnings.simplefilter("ignore", xg.AliasingWarning)
def peak(): return 1024 * int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
{setup}
before, start, busy = peak(), time.perf_counter(), time.process_time()
{code}
times = dict(seconds=time.perf_counter() - start, processor=time.process_time() - busy)
print(json.dumps(dict(times, before=before, peak=peak())))
"""
    return json.loads(subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE).stdout)
