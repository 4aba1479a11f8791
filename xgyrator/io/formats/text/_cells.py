"""Splits a text file into cells, whatever its encoding, separator and decimal mark."""

import codecs
import csv
import re
from dataclasses import dataclass

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[-+]?{_REAL}(?:(?:\s*[-+]\s*{_REAL})?[ij])?", re.IGNORECASE | re.ASCII)
#: Thousands are told from decimals only where a number shows both marks, as in 1,234.5 or 1.234,5.
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,'])\d{3})+(?!\1)([.,])\d+")
_MISSING = {"", "na", "n/a", "#n/a", "null", "#num!", "#div/0!"}
_LOOKALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None, "\0": None})
_PROBES = 25


def lines_of(content: bytes) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) // 4:
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Numbers are ASCII in every code page, and the Western ones agree on µ.
        text = content.decode("cp1252", errors="replace")
    lines = re.split(r"\r*\n|\r", text.translate(_LOOKALIKES))
    return [(number, line) for number, line in enumerate(lines, start=1) if line.strip(' \t,;|"')]


@dataclass(frozen=True)
class Dialect:
    #: None stands for runs of white space.
    separator: str | None
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        """The cells of a line, without the empty ones at its end."""
        if self.separator is None:
            cells = [cell.strip('"') for cell in line.split()]
        elif '"' not in line or len(line) > csv.field_size_limit():
            cells = [cell.strip().strip('"') for cell in line.split(self.separator)]
        else:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | complex | None:
        """The value of a cell: NaN if it is marked as missing, and None if it is text."""
        if (grouped := _GROUPED.fullmatch(cell)) and (grouped[2] == ",") == self.decimal_comma:
            cell = cell.replace(grouped[1], "")
        if self.decimal_comma and "," in cell:
            if "." in cell or not re.fullmatch(r"(?:[^,]|,\d)*", cell):
                return None
            cell = cell.replace(",", ".")
        if cell[:1] == "(" and cell[-1:] == ")" and cell[-2:-1] in "ij":
            cell = cell[1:-1]
        if not _NUMBER.fullmatch(cell):
            return float("nan") if cell.lower() in _MISSING else None
        cell = cell.lower().replace("d", "e")
        return complex(cell[:-1].replace(" ", "") + "j") if cell[-1] in "ij" else float(cell)


def dialect_of(lines: list[tuple[int, str]]) -> Dialect:
    """The dialect under which the most lines are rows of numbers."""
    probes = [line for _, line in lines[:: max(1, len(lines) // _PROBES)]]

    def score(dialect: Dialect) -> int:
        rows = (dialect.split(line) for line in probes)
        # The first cell may be a row's label.
        return sum(
            (dialect.number(cells[0]) is not None) + 1
            for cells in rows
            if len(cells) > 1 and all(dialect.number(cell) is not None for cell in cells[1:])
        )

    return max((Dialect(sep, comma) for sep in ("\t", ";", "|", ",", None) for comma in (False, True)), key=score)
