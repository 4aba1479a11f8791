"""What the vector engine can run. Asking does not load it."""

from collections.abc import Sequence

from xgyrator.kernels._steps import Fft, Matrix, Step
from xgyrator.kernels.engines._kernel import Shape, simplified

LARGEST_PRIME = 31


def prime_factors(number: int) -> list[int]:
    found, prime = [], 2
    while prime * prime <= number:
        if number % prime:
            prime += 1
        else:
            found.append(prime)
            number //= prime
    return found + [number] * (number > 1)


def obstacle(steps: Sequence[Step], shape: Shape) -> str | None:
    if any(isinstance(step, Matrix) for step in steps):
        return "this transform needs matrix products, as uneven positions do"
    body, _, _, shapes = simplified(steps, shape)
    for size in {at[step.axis] for step, at in zip(body, shapes, strict=False) if isinstance(step, Fft)}:
        if (prime := max(prime_factors(size), default=1)) > LARGEST_PRIME:
            return f"it needs an FFT of {size} samples, whose prime factor {prime} is above {LARGEST_PRIME}"
    return None
