"""Forward and backward together in torch, beside hand-written code and torch-frft."""

import importlib.util
import math
from collections.abc import Callable, Iterator

import numpy as np
from measure import best_times

import xgyrator as xg

ALPHA = 0.6


def speed(toy: bool) -> Iterator[str]:
    if not all(map(importlib.util.find_spec, ("torch", "torch_frft"))):
        yield "This needs torch and torch-frft."
        return
    import torch
    from torch_frft.frft_module import frft

    torch.set_num_threads(1)
    yield "| case | its time, over ours | its error | our error |\n|---|---|---|---|"

    def compare(case: str, ours: Callable, theirs: Callable, mode: np.ndarray, true: np.ndarray, count: int) -> str:
        stack = torch.tensor(np.stack([mode] * count), dtype=torch.complex64, requires_grad=True)
        mine, other = best_times(
            *(lambda f=f: torch.autograd.grad(f(stack), stack, stack) for f in (ours, theirs)), rounds=3 if toy else 15
        )
        errors = (np.linalg.norm(f(stack)[0].detach().numpy() - true) / np.linalg.norm(true) for f in (theirs, ours))
        return f"| {case} | {other / mine:.3g} | {' | '.join(f'{error:.0e}' for error in errors)} |"

    side = 64 if toy else 256
    grid = xg.grid((side, side))
    xy = torch.tensor(np.outer(grid["y"], grid["x"]))
    chirp = torch.exp(-1j * math.tan(ALPHA / 2) * xy).cfloat()
    transfer = torch.exp(-1j * math.sin(ALPHA) * torch.fft.ifftshift(xy)).cfloat()
    mode = xg.modes.hermite_gauss(2, 1, grid)
    yield compare(
        f"`torch.fft` by hand with ready tables, 16 frames of {side}²",
        lambda x: xg.arrays.gyrator(x, ALPHA),
        lambda x: torch.fft.ifft2(torch.fft.fft2(x * chirp) * transfer) * chirp,
        mode.values,
        xg.gyrator(mode, ALPHA).values,
        16,
    )
    x = (np.arange(4 * side) - 2 * side) * math.sqrt(math.tau / (4 * side))
    hermite = (2 * x**3 - 3 * x) * np.exp(-(x**2) / 2)
    yield compare(
        f"torch-frft, {side} signals of {4 * side} samples",
        lambda x: xg.arrays.frft(x, ALPHA),
        lambda x: frft(x, 2 * ALPHA / math.pi),
        hermite,
        hermite * np.exp(-3j * ALPHA),
        side,
    )
