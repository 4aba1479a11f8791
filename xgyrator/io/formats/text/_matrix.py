"""Text matrices, as instruments and spreadsheets save them."""

import collections
import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xgyrator.errors import GyratorError, _warn
from xgyrator.io.formats._contents import Contents, Raw
from xgyrator.io.formats.text import _header, _points
from xgyrator.io.formats.text._cells import Dialect, dialect_of, lines_of
from xgyrator.io.stores._failures import require_readable_size
from xgyrator.io.stores._place import Place

#: A tall matrix with no more columns than this is more likely a table.
_TABLE_COLUMNS = 8


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    values: list[float | complex | None]

    @property
    def is_numbers(self) -> bool:
        return None not in self.values

    @property
    def is_labelled_numbers(self) -> bool:
        return len(self.values) > 2 and None not in self.values[1:] and not self.cells[0].startswith(("#", "%"))


@contextlib.contextmanager
def contents(place: Place) -> Iterator[Contents]:
    require_readable_size(place, (place.path.stat().st_size,), 30)
    lines = lines_of(place.path.read_bytes())
    with np.errstate(all="ignore"):
        found = _points.comsol_grid(place, lines) or _matrix(place, lines)
    yield found


def _matrix(place: Place, lines: list[tuple[int, str]]) -> Contents:
    dialect = dialect_of(lines)
    rows = [
        _Row(n, cells, [dialect.number(cell) for cell in cells]) for n, line in lines if (cells := dialect.split(line))
    ]
    body = _body(place, rows)
    _check_thousands(place, body, dialect)
    above = [line for number, line in lines if number < body[0].line]
    header = above + [line for number, line in lines if number > body[-1].line]
    if all(row.is_numbers for row in body):
        table = np.array([row.values for row in body])
        names = _points.column_names(above, dialect, table.shape[1])
        if (points := _points.listed(place, table, names, header)) is not None:
            return points

    frames = [_without_labels(part) for part in _frames(place, body, {number for number, _ in lines})]
    (values, coords), (ny, nx) = frames[0], frames[0][0].shape
    if min(ny, nx) < 2:
        raise GyratorError(f"{place} holds {ny}×{nx} numbers, which is a line, not an image. Export the whole frame.")
    if len(frames) > 1:
        values = np.stack([frame for frame, _ in frames])
    raw = Raw(values, dims=("frame", "y", "x")[-values.ndim :], spacing_source="its header")
    if coords:
        unit = _header.unit_in(body[0].cells[0]) or _header.length_unit(header)
        raw.coords = {dim: (dim, positions, {"units": unit} if unit else {}) for dim, positions in coords.items()}
        raw.spacing_source = "its first row and column"
    else:
        raw.spacings = _header.spacings(header, values.shape)
    if nx <= _TABLE_COLUMNS and ny >= 10 * nx and ny >= 30:
        raw.why_no_image = f"it has {ny} rows of {nx} numbers, like a line profile or a list of points. Export a matrix"
    return Contents.only(raw)


def _frames(place: Place, body: list[_Row], filled: set[int]) -> list[list[_Row]]:
    """The rows, cut where blank lines or comments set frames of one height apart."""
    cuts = [i for i in range(1, len(body)) if body[i].line > body[i - 1].line + 1]
    parts = [body[start:stop] for start, stop in itertools.pairwise([0, *cuts, len(body)])]
    heights = collections.Counter(map(len, parts))
    height, count = heights.most_common(1)[0]
    if len(parts) == 1 or height == 1:
        return [body]
    if len(heights) == 1:
        return parts
    has_comments = any(line in filled for i in cuts for line in range(body[i - 1].line + 1, body[i].line))
    if count > 1 or (has_comments and min(heights) > 2):
        odd = next(part for part in parts if len(part) != height)
        raise GyratorError(
            f"{place} has blocks of {height} rows, and one of {len(odd)} from line {odd[0].line}. If they are frames, "
            "give them one size. If they are one image, remove the lines between them."
        )
    return [body]


def _body(place: Place, rows: list[_Row]) -> list[_Row]:
    """The rows of the matrix. Whatever is not clearly a header or a footer must fit them."""
    numeric = [row for row in rows if row.is_numbers and len(row.cells) > 1]
    labelled = [row for row in rows if row.is_labelled_numbers and not row.is_numbers]
    has_labels = sum(len(row.cells) for row in labelled) > sum(len(row.cells) for row in numeric)
    numeric = [row for row in rows if row.is_labelled_numbers] if has_labels else numeric
    if not numeric:
        texts = [(row.line, row.cells[row.values.index(None)]) for row in rows if not row.is_numbers]
        example = ": line {} has {!r}".format(*texts[len(texts) // 2]) if texts else ""
        raise GyratorError(f"{place} holds no matrix of numbers{example:.80}. Export the field as rows of numbers.")
    width = collections.Counter(len(row.cells) for row in numeric).most_common(1)[0][0]
    fitting = [row for row in numeric if len(row.cells) == width]
    first, last = rows.index(fitting[0]), rows.index(fitting[-1])

    def belongs(row: _Row) -> bool:
        """A line next to the matrix that looks like one of its rows, whole or damaged."""
        if row.is_numbers:
            return len(row.cells) > 1 and sorted(row.cells) != sorted(map(str, (width, len(fitting))))
        is_comment = row.cells[0].startswith(("#", "%", "//"))
        words = sum(not re.match(r"[-+(]?\.?\d|$", cell) for cell in row.cells)
        return not is_comment and len(row.cells) == width > 2 and words <= max(1, width // 4)

    while first > 0 and belongs(rows[first - 1]):
        first -= 1
    while last + 1 < len(rows) and (rows[last + 1].values[0] is not None or belongs(rows[last + 1])):
        last += 1
    body = [row for row in rows[first : last + 1] if not row.cells[0].startswith(("#", "%", "//")) or row in fitting]
    for row in body:
        # Only a row's label, or the corner above the labels, may be text.
        skip = int(has_labels or (row is body[0] and _is_monotonic(row.values[1:])))
        if None in row.values[skip:]:
            text = row.cells[row.values.index(None, int(None in row.values[1:]))]
            raise GyratorError(
                f"Line {row.line} of {place} holds {text[:40]!r}, which is not a number. Correct that line, and keep "
                "one matrix in each file."
            )
        if len(row.cells) != width:
            raise GyratorError(
                f"The rows of {place} are ragged: line {row.line} has {len(row.cells)} values, and most have "
                f"{width}. If the file is truncated, copy it again. If the line is a header, start it with #."
            )
    return body


def _is_monotonic(values: list | np.ndarray) -> bool:
    if any(value is None or (isinstance(value, complex) and value.imag) for value in values):
        return False
    steps = np.diff(np.real(np.array(values)))
    return len(values) > 2 and bool((steps > 0).all() or (steps < 0).all())


def _is_index(line: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a line only counts 0, 1, 2, … or 1, 2, 3, …, unlike its neighbour in a ramp image."""
    counts = line.size > 3 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())
    return counts and not np.allclose(np.diff(neighbour, 2), 0)


def _without_labels(body: list[_Row]) -> tuple[np.ndarray, dict]:
    """The matrix without empty columns and without row and column labels, and the positions that these give."""
    keep = [i for i in range(len(body[0].cells)) if any(row.cells[i] and row.values[i] is not None for row in body)]
    values = np.array([[np.nan if row.values[i] is None else row.values[i] for i in keep] for row in body])
    if min(values.shape) < 3:
        return values, {}
    corner = body[0].cells[keep[0]]
    if (not corner or body[0].values[keep[0]] is None) and _is_monotonic(values[0, 1:]):
        y, x = values[1:, 0].real, values[0, 1:].real
        if _is_monotonic(y):
            are_indices = all(line[0] in (0, 1) and (np.diff(line) == 1).all() for line in (y, x))
            return values[1:, 1:], {} if are_indices else {"y": y, "x": x}
    if _is_index(values[0], values[1]):
        values = values[1:]
    return (values[:, 1:] if _is_index(values[:, 0], values[:, 1]) and values.shape[1] > 2 else values), {}


def _check_thousands(place: Place, body: list[_Row], dialect: Dialect) -> None:
    if not dialect.decimal_comma:
        return
    cells = [(row.line, cell) for row in body for cell in row.cells if cell[-1:].isdigit()]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if not commas or not all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        return
    problem = f"In line {commas[0][0]} of {place}, the comma of {commas[0][1]!r} may mark decimals or thousands."
    if len(commas) < len(cells):
        raise GyratorError(f"{problem} Export the file without thousands separators.")
    _warn(f"{problem} It is read as a decimal mark. If it marks thousands, multiply the field by 1000.")
