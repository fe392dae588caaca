"""Text tables of numbers as instruments and spreadsheets save them, read in blocks."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from instruments.files.dialect import sniff
from instruments.files.source import FormatError, reading
from instruments.files.text import open_text

_BLOCK_CHARACTERS = 1 << 20
_MAX_LINE_CHARACTERS = 1 << 26
_HEAD_LINES = 400
_COMMENT = ("#", "%", "//", "!")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""})


@dataclass(frozen=True)
class Table:
    """`columns` is `[column, row]`; a column without a heading has the name None."""

    names: tuple[str | None, ...]
    columns: NDArray[np.float64]


def read_table(path: str | Path) -> Table:
    """A table of finite numbers, in any usual encoding, delimiter and decimal mark, under any title lines."""
    with reading(path):
        table = TextTable(Path(path))
        columns = np.concatenate(list(table.blocks(table.columns))).T
        if np.isnan(columns).any():
            raise FormatError(
                f"row {np.isnan(columns).any(axis=0).argmax() + 1} of its numbers has an empty cell"
            )
        rows = [table.headings(row) for row in table.header[-2:]]
        # Of two rows of headings, the second gives units.
        labelled = [row for row in rows if all(row) and not any(map(table.dialect.is_number, row))]
        names = [" ".join(parts) for parts in zip(*labelled, strict=True)]
        return Table(tuple(names or [None] * len(columns)), np.ascontiguousarray(columns))


class TextTable:
    """A table's shape, judged from its first lines.

    `header` is the rows above the numbers, `head` the first rows of numbers, both as lists of cells.
    `columns` lists the cells that hold the numbers; `side_header` tells that notes stand to their left.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = self._first_lines()
        self.dialect = sniff(lines)
        rows = [self.dialect.split(line) for line in lines]
        numeric = [index for index, row in enumerate(rows) if self.dialect.is_numeric(row)]
        if not numeric:
            raise FormatError("is text without rows of numbers, and no other known format")
        last_half = numeric[len(numeric) // 2 :]
        self.columns = sorted(
            {column for index in last_half for column, cell in enumerate(rows[index]) if cell}
        )
        self.side_header = self.columns[0] >= 2
        self._cells = len(rows[numeric[-1]])
        self._start = self._find_start(rows)
        self.header = [row for row in rows[: self._start] if any(row)]
        self.head = [row for row in rows[self._start :] if self._is_data(row)]
        self._check_last_line()

    def headings(self, row: Sequence[str]) -> list[str]:
        """The cells of a header row that stand above the columns of numbers."""
        row = list(row)
        if row[0].startswith(_COMMENT) and (row[0] != "#" or self.dialect.delimiter is None):
            row[0] = row[0].lstrip("#%/! ")
            row = row[1:] if not row[0] and self.dialect.delimiter is None else row
        return [row[column] if column < len(row) else "" for column in self.columns]

    def most_rows(self) -> int:
        """A bound on the number of rows, from a count of line ends: far quicker than parsing."""
        ends = 0
        with self.path.open("rb") as file:
            while block := file.read(_BLOCK_CHARACTERS):
                data = np.frombuffer(block, np.uint8)
                ends += max(int(np.count_nonzero(data == code)) for code in b"\r\n")
            return min(ends + 1 - self._start, file.tell() // len(self.columns) + 1)

    def blocks(self, columns: Sequence[int]) -> Iterator[NDArray[np.float64]]:
        """The chosen columns as `[row, column]`, some thousands of rows at a time. Empty cells are NaN."""
        with open_text(self.path) as file:
            for _ in range(self._start):
                file.readline()
            line_number = self._start + 1
            while text := file.read(_BLOCK_CHARACTERS):
                text = _plain(text + _whole(file.readline(_MAX_LINE_CHARACTERS))).removesuffix("\n")
                block = self._parse_quickly(text, columns)
                yield self._parse_carefully(text, columns, line_number) if block is None else block
                line_number += text.count("\n") + 1

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        characters = 0
        with open_text(self.path) as file:
            while len(lines) < _HEAD_LINES and (characters < _BLOCK_CHARACTERS or len(lines) < 40):
                if not (line := _whole(file.readline(_MAX_LINE_CHARACTERS))):
                    break
                lines.append(_plain(line).rstrip("\n"))
                characters += len(line)
        return lines

    def _is_data(self, row: Sequence[str]) -> bool:
        if self.side_header:
            row = [row[column] for column in self.columns if column < len(row)]
        return self.dialect.is_numeric(row)

    def _find_start(self, rows: list[list[str]]) -> int:
        filled = [(index, row) for index, row in enumerate(rows) if any(row)]
        for place, (index, row) in enumerate(filled):
            following = filled[place + 1][1] if place + 1 < len(filled) else row
            lone_title = len(self.columns) > 1 and not any(row[1:]) and not self._is_data(following)
            spoilt_data = self.dialect.is_number(row[0]) and len(row) == self._cells > 1
            if not lone_title and (self._is_data(row) or (spoilt_data and self._is_data(following))):
                return index
        raise FormatError("has no rows of numbers")

    def _check_last_line(self) -> None:
        """Refuse a file that was cut inside its last row, which would leave a wrong number there."""
        with self.path.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - 4096))
            *earlier, last = re.split(r"[\r\n]", file.read().replace(b"\0", b"").decode("latin-1"))
        cells = self.dialect.split(last.strip("\x1a"))
        if not earlier or not any(cells) or last.startswith(_COMMENT):
            return
        column = self.columns[-1]
        if column >= len(cells) or not cells[column]:
            raise FormatError("is truncated: its last row is incomplete")
        usual = {_ending(row[column]) for row in self.head[:-1] if column < len(row) and row[column]}
        if len(self.head) > 10 and len(usual) == 1 and _ending(cells[column]) < usual.pop():
            raise FormatError(f"is truncated: it ends inside the number {cells[column]!r}")

    def _parse_quickly(self, text: str, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """NumPy's parser, or None if the block has anything irregular in it."""
        delimiter = self.dialect.delimiter
        if self.dialect.decimal_comma:
            if delimiter == "," or "." in text:
                return None
            text = text.replace(",", ".")
        try:
            with warnings.catch_warnings(action="ignore"):  # A block may be all empty lines.
                used = columns if delimiter else None
                block = np.loadtxt(
                    text.split("\n"), delimiter=delimiter, usecols=used, comments=None, quotechar='"', ndmin=2
                )
        except ValueError:
            return None
        if not np.isfinite(block).all():
            return None
        if delimiter is None:
            return block[:, columns] if block.shape[1] == self._cells else None
        if text.count(delimiter) != len(block) * (self._cells - 1):
            return None
        # Cells beyond the columns must be empty, as after a trailing delimiter.
        spare = self._cells - 1 - self.columns[-1]
        tail = delimiter * spare
        ends = (text + "\n").replace(" ", "").count(tail + "\n") if spare else len(block)
        return block if ends == len(block) else None

    def _parse_carefully(self, text: str, columns: Sequence[int], first_line: int) -> NDArray[np.float64]:
        rows, known = [], set(self.columns)
        for number, line in enumerate(text.split("\n"), first_line):
            cells = self.dialect.split(line)
            if not any(cells) or re.match(r"\s*(#(?![A-Z/]+[!?]?(\W|$))|%|//|!)", line):  # Not #N/A or #NUM!
                continue
            stray = any(cell and index not in known for index, cell in enumerate(cells))
            if len(cells) <= self.columns[-1] or (stray and not self.side_header):
                raise FormatError(
                    f"line {number:,} does not have the {len(self.columns)} numbers of the others: {line[:60]!r}"
                )
            rows.append([self._value(cells[column], number) for column in columns])
        return np.array(rows, float).reshape(-1, len(columns))

    def _value(self, cell: str, line_number: int) -> float:
        if not cell:
            return np.nan
        number = self.dialect.is_number(cell)
        value = float(cell.replace(",", ".")) if number else np.nan
        if not abs(value) < np.inf:
            hint = " (a gap, or a signal beyond the vertical range)" if number else ""
            raise FormatError(f"line {line_number:,} has {cell[:40]!r}, which is not a finite number{hint}")
        return value


def _plain(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else text.translate(_TYPOGRAPHY)


def _whole(line: str) -> str:
    if len(line) == _MAX_LINE_CHARACTERS:
        raise FormatError(f"has a line of over {_MAX_LINE_CHARACTERS:,} characters; write one sample a line")
    return line


def _ending(number: str) -> tuple[bool, int]:
    """Whether a number has an exponent, and the length of that or else of its decimals."""
    mantissa, mark, exponent = number.lower().partition("e")
    return bool(mark), len(exponent) if mark else len(mantissa.replace(",", ".").partition(".")[2])
