"""Time and memory against size, each case in a process of its own."""

import math
from collections.abc import Iterator

from measure import HEADER, in_new_process, row

#: For each method: the largest side to try, and the paper's orders of time and memory.
METHODS = {
    "dft": (4096, "n² log n, n²"),
    "ccc": (4096, "n² log n, n²"),
    "auto": (4096, "none"),
    "lcc": (4096, "n² log n, n²"),
    "direct": (2048, "n⁴, n⁴"),
    "dhgf": (2048, "n³, n³"),
}


def one_frame(method: str, n: int, workers: int | None = 1) -> dict[str, float]:
    """A first call, so the plan is included."""
    setup = f"xg.gyrator(np.eye(8), 1.0, method={method!r}); frame = np.full(({n}, {n}), 1 + 1j)"
    return in_new_process(f"xg.gyrator(frame, 1.0, method={method!r}, workers={workers})", setup)


def methods(toy: bool) -> Iterator[str]:
    sides = (16, 32) if toy else (64, 256, 1024, 2048, 4096)
    yield f"| method | {' | '.join(f'{n}²' for n in sides)} | time grows as | the paper's time, memory |"
    yield "|---" * (len(sides) + 3) + "|"
    for method, (largest, orders) in list(METHODS.items())[-1 if toy else 0 :]:
        runs = {n: one_frame(method, n) for n in sides if n <= largest}
        cells = [f"{r['seconds']:.2g} s, {(r['peak'] - r['before']) / 1e6:.0f} MB" for r in runs.values()]
        small, large = sides[len(sides) // 2 - toy], max(runs)
        power = math.log(runs[large]["seconds"] / runs[small]["seconds"]) / math.log(large / small)
        yield f"| `{method}` | {' | '.join(cells + [''] * (len(sides) - len(runs)))} | n^{power:.1f} | {orders} |"


def memory(toy: bool) -> Iterator[str]:
    yield HEADER
    n = 32 if toy else 1024
    run = in_new_process("xg.gyrator(stack, 0.6)", f"stack = np.full((32, {n}, {n}), 1 + 1j)")
    yield row(
        "32 frames of 1024²: peak beyond input and result", (run["peak"] - run["before"]) / (16 * n * n) - 32, "frames"
    )
    for side in (1024, 2048)[: 1 if toy else 2]:
        run = one_frame("dhgf", 32 if toy else side, None)
        yield row(f"one `dhgf` of {side}²: peak of the whole process", run["peak"] / 1e9, "GB")
        yield row(f"one `dhgf` of {side}²: time", run["seconds"], "s")
