"""A system without masks, in dimensionless coordinates."""

from dataclasses import dataclass, replace

import numpy as np

#: Free space, as pairs of a distance and a refractive index.
Spaces = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Rays:
    #: The ray matrix, row by row. It acts on (y, x, ωy, ωx).
    entries: tuple[float, ...]
    #: The value on the axis that it makes of exp(−(x² + y²)/2).
    gain: complex
    name: str = ""
    #: The two lower rows of the matrices from the input to behind each element.
    slopes: tuple[float, ...] = ()
    #: The frequency of a ray at one radian in vacuum, and what the system consists of if it is only free space.
    wavenumber: float = np.inf
    spaces: Spaces | None = None

    @classmethod
    def lens(cls, curvature: np.ndarray) -> "Rays":
        """The thin element exp(j·rᵀ·curvature·r/2)."""
        return cls(tuple(np.block([[np.eye(2), np.zeros((2, 2))], [curvature, np.eye(2)]]).ravel().tolist()), 1.0)

    @property
    def matrix(self) -> np.ndarray:
        """Entries below 1e-50 are set to zero, because their reciprocals would overflow."""
        matrix = np.reshape(self.entries, (4, 4))
        return matrix * (np.abs(matrix) > 1e-50)

    @property
    def blocks(self) -> tuple[np.ndarray, ...]:
        """A, B, C and D."""
        matrix = self.matrix
        return matrix[:2, :2], matrix[:2, 2:], matrix[2:, :2], matrix[2:, 2:]

    def gain_for(self, q: np.ndarray) -> complex:
        """The value on the axis that it makes of exp(−rᵀqr/2). It is 1/√det(A + jBq), with the sign kept continuous."""
        a, b, _, _ = self.blocks
        return complex(self.gain / np.prod(np.sqrt(np.linalg.eigvals(np.linalg.solve(a + 1j * b, a + 1j * b @ q)))))

    def then(self, other: "Rays") -> "Rays":
        a, b, c, d = self.blocks
        gain = self.gain * other.gain_for((d - 1j * c) @ np.linalg.inv(a + 1j * b))
        spaces = None if self.spaces is None or other.spaces is None else self.spaces + other.spaces
        entries = tuple((other.matrix @ self.matrix).ravel().tolist())
        return replace(
            self, entries=entries, gain=gain, wavenumber=min(self.wavenumber, other.wavenumber), spaces=spaces
        )
