"""The true transform of sampled fields by dense quadrature, with no help from xgyrator.

The samples stand for the band-limited field through them, with zeros beyond the window.
"""

import math

import numpy as np


def _nodes(half: float, rate: float) -> tuple[np.ndarray, float]:
    """Midpoints over ±half for an integrand whose phase turns at up to `rate`, and their spacing."""
    count = math.ceil(1.3 * half * rate / math.pi) + 16
    return ((np.arange(count) + 0.5) / count * 2 - 1) * half, 2 * half / count


def _expand(x: np.ndarray, in_space: bool, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and the matrix from samples to the weighted field there, or to its weighted Fourier transform."""
    step, middle, half = abs(x[1] - x[0]), x.mean(), np.ptp(x) / 2
    if in_space:
        nodes, weight = _nodes(1.5 * half, rate + math.pi / step)
        return nodes + middle, weight * np.sinc((nodes[:, None] + middle - x) / step)
    nodes, weight = _nodes(math.pi / step, rate + 1.5 * np.abs(x).max())
    return nodes, weight * step / math.sqrt(math.tau) * np.exp(-1j * np.outer(nodes, x))


def _reach(x: np.ndarray, in_space: bool) -> float:
    return 1.5 * np.abs(x).max() if in_space else math.pi / abs(x[1] - x[0])


def _is_easier_in_space(x: np.ndarray, alpha: float) -> bool:
    return abs(math.sin(alpha)) * _reach(x, False) > abs(math.cos(alpha)) * _reach(x, True)


def gyrator(g: np.ndarray, y: np.ndarray, x: np.ndarray, alpha: float, v: np.ndarray, u: np.ndarray) -> np.ndarray:
    in_space = _is_easier_in_space(x, alpha)
    if not in_space:
        # A quarter turn is the Fourier transform with its axes exchanged.
        g, y, x, alpha = g.T, x, y, alpha - math.pi / 2
    cot, csc = 1 / math.tan(alpha), 1 / math.sin(alpha)
    rows, left = _expand(y, in_space, abs(cot) * _reach(x, in_space) + abs(csc) * np.abs(u).max())
    columns, right = _expand(x, in_space, abs(cot) * _reach(y, in_space) + abs(csc) * np.abs(v).max())
    chirped = (left @ g @ right.T) * np.exp(1j * cot * np.outer(rows, columns))
    total = np.exp(-1j * csc * np.outer(v, columns)) @ chirped.T @ np.exp(-1j * csc * np.outer(rows, u))
    return abs(csc) / math.tau * np.exp(1j * cot * np.outer(v, u)) * total


def frft(g: np.ndarray, y: np.ndarray, x: np.ndarray, alpha: float) -> np.ndarray:
    def matrix(x: np.ndarray) -> np.ndarray:
        in_space = _is_easier_in_space(x, alpha)
        rest = alpha if in_space else alpha - math.pi / 2
        cot, csc = 1 / math.tan(rest), 1 / math.sin(rest)
        nodes, expand = _expand(x, in_space, abs(cot) * _reach(x, in_space) + abs(csc) * np.abs(x).max())
        kernel = np.exp(0.5j * cot * (x[:, None] ** 2 + nodes**2) - 1j * csc * np.outer(x, nodes))
        return np.sqrt((1 - 1j * cot) / math.tau) * kernel @ expand

    return matrix(y) @ g @ matrix(x).T
