"""How a text table separates its cells and writes its numbers."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

_NUMBER = r"[-+]?(?:\d+(?:MARK\d+|\.)?|MARK\d+)(?:e[-+]?\d+)?|[-+]?(?:inf|infinity|nan)"
_NUMBERS = {
    False: re.compile(_NUMBER.replace("MARK", r"\."), re.IGNORECASE | re.ASCII),
    # Beside decimal commas a point is a decimal one too, unless it may mark thousands, as in 1.234.
    True: re.compile(r"(?![-+]?[1-9]\d?\d?\.\d{3}$)(?:" + _NUMBER.replace("MARK", "[.,]") + ")", re.I | re.A),
}
_SNIFFED_CHARACTERS = 2000  # of each line


@dataclass(frozen=True)
class Dialect:
    """`delimiter` is None for runs of spaces and tabs."""

    delimiter: str | None
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        """A line's cells, unquoted and trimmed."""
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        line = line if self.delimiter else line.strip().replace("\t", " ")
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error:  # A cell of enormous length: certainly no number.
            return [line]
        return [cell.strip() for cell in cells]

    def is_number(self, cell: str) -> bool:
        """Whether a cell is a number as this dialect writes them."""
        return _NUMBERS[self.decimal_comma].fullmatch(cell) is not None

    def is_numeric(self, cells: Sequence[str]) -> bool:
        """Whether a row has numbers and no text."""
        return any(cells) and all(self.is_number(cell) for cell in cells if cell)


# In order of preference. The last one has its numbers in quotes.
_DIALECTS = (
    Dialect(",", False),
    *(Dialect(delimiter, comma) for delimiter in (";", "\t", "|", None) for comma in (False, True)),
    Dialect(",", True),
)


def sniff(lines: Sequence[str]) -> Dialect:
    """The dialect in which these lines split into the most numbers and the least text."""
    lines = [
        line if len(line) < _SNIFFED_CHARACTERS else re.sub(r"[^,;\s]*$", "", line[:_SNIFFED_CHARACTERS])
        for line in lines
    ]
    if _is_one_comma_column(lines):
        return Dialect(";", True)
    return max(_DIALECTS, key=lambda dialect: sum(_score(dialect, line) for line in lines))


def _score(dialect: Dialect, line: str) -> int:
    return max(0, sum(2 if dialect.is_number(cell) else -1 for cell in dialect.split(line) if cell))


def _is_one_comma_column(lines: Sequence[str]) -> bool:
    """Tell `0,05` (one number) from `10,5` (two): no integer is written 05, -0 or 5e-3."""
    rows = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    if any("." in row or not _NUMBERS[True].fullmatch(row) for row in rows):
        return False
    wholes = {row.partition(",")[0] for row in rows}
    if len(wholes) == len(rows) > 20:  # A counter: no signal's whole part is new in every row.
        return False
    return any(re.search(r",0\d|^-0,|,\d+[eE]", row) for row in rows) or (
        len(rows) > 1 and 0 < sum("," in row for row in rows) < len(rows) - 1
    )
