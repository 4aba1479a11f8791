"""Tells positions and counters in a matrix's first row and column from its pixels."""

from typing import NamedTuple

import numpy as np

#: A shorter line of values may rise steadily by chance.
_TELLING = 8


class Margins(NamedTuple):
    #: Whether the first row and the first column are no pixels.
    row: bool
    column: bool
    #: Whether they may be pixels all the same.
    is_ambiguous: bool = False


def is_monotonic(values: list | np.ndarray) -> bool:
    if any(value is None or (isinstance(value, complex) and value.imag) for value in values):
        return False
    steps = np.diff(np.real(np.array(values)))
    return len(values) > 2 and bool((steps > 0).all() or (steps < 0).all())


def _is_even(line: np.ndarray) -> bool:
    """Rounding may move a step by a few per cent."""
    return line.size > 3 and is_monotonic(line) and bool(np.ptp(steps := np.diff(line.real)) <= 0.1 * abs(steps.mean()))


def is_counter(line: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a line only counts, unlike its neighbour in a ramp image. A short one must start from 0 or 1."""
    counts = line.size > 3 and (line[0] in (0, 1) or line.size >= _TELLING) and bool((np.diff(line) == 1).all())
    return counts and not np.allclose(np.diff(neighbour, 2), 0)


def _stands_apart(rows: np.ndarray) -> bool:
    """Whether the first row does not continue the rows below it."""
    jump, *inner = (np.nanmedian(np.abs(np.diff(rows[i : i + 3], 2, axis=0))) for i in range(min(3, len(rows) - 2)))
    return bool(jump > 3 * max(inner, default=0) + 1e-9 * np.nanmax(np.abs(rows[:3])))


def margins(values: np.ndarray, has_corner: bool) -> Margins:
    """`has_corner` is whether the first cell holds a number."""
    both = values[:, 1:], values[1:].T
    if all(is_monotonic(rows[0]) for rows in both):
        if not has_corner:
            return Margins(True, True)
        are_even = all(_is_even(rows[0]) for rows in both)
        is_ramp = all(_is_even(rows[1]) for rows in both)
        if are_even and (not is_ramp or any(map(_stands_apart, both))):
            return Margins(True, True)
        if min(values.shape) > _TELLING and all(map(_stands_apart, both)):
            return Margins(True, True, is_ambiguous=values[0, 0] != 0)
    row = is_counter(values[0], values[1])
    column = is_counter(values[row:, 0], values[row:, 1]) and values.shape[1] > 2
    if row or column:
        return Margins(row, column)
    row, column = (
        rows.shape[1] >= _TELLING and _is_even(rows[0]) and not is_monotonic(rows[1]) for rows in (values, values.T)
    )
    return Margins(row, column, row or column)


def positions(values: np.ndarray, found: Margins) -> dict[str, np.ndarray]:
    """What the margins state. Counting from 0 or 1 states nothing."""
    lines = {"y": values[found.row :, 0].real} if found.column else {}
    lines |= {"x": values[0, found.column :].real} if found.row else {}
    is_counting = all((np.diff(line) == 1).all() and (line[0] in (0, 1) or len(lines) < 2) for line in lines.values())
    return {} if is_counting else lines
