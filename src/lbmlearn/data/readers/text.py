"""Pairs in a CSV file, as spreadsheets, Fortran and people save them."""

import codecs
import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from lbmlearn.data.readers.table import BOTH, FileLayout, Table
from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory

MAX_BYTES = 8 * 10**9
"""About twenty million D2Q9 pairs at full precision."""
PREAMBLE_LINES = 200
"""The most lines of titles and comments above the numbers."""

_DELIMITERS = (";", "\t", ",", "|", " ")
_LONGEST_LINE = 100_000
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_SPELLINGS = str.maketrans({",": ".", "D": "e", "d": "e", "\N{MINUS SIGN}": "-"})
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}$)")  # Fortran writes 1e-100 as 1.0-100
# Empty, R's NA, a spreadsheet's #DIV/0! in any language, or Fortran's overflowed field.
_MISSING = re.compile(r"(?i:n/?a|null)?|#[A-Z/0]+[!?]|#N(/?[ADV]|\.A\.)|\*+")
_POPULATION = re.compile(r"(?i)pre|post|\bf\W?_?\d")
_SUMMARY = re.compile(r"(?i)\s*((grand |sub)?totals?|sum|mean|average|avg|min|max|std)\b")


class Record(NamedTuple):
    line: int
    cells: list[str]
    written: int
    """The number of cells with the empty last ones, which `cells` leaves out."""


def read_text(path: Path, layout: FileLayout) -> Table:
    values, lines = read_columns(path, layout, BOTH)
    return Table(values[:, : layout.q], values[:, layout.q :], lines.shape, lines)


def read_columns(
    path: Path, layout: FileLayout, sides: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The q columns of each of these sides, and the line of each row."""
    check_size(path)
    with open_text(path) as file:
        lines = lines_of(file)
        head = list(islice(lines, PREAMBLE_LINES))
        records = _records(chain(head, lines), _delimiter(head, len(sides) * layout.q))
        header, first = _find_start(records, layout.q, len(sides) * layout.q)
        columns = _columns(header, first, layout, sides)
        return _parse(chain([first], records), header, len(header or first.cells), columns)


def check_size(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f"it has {size / 1e9:.1f} GB, and the limit for text is {MAX_BYTES / 1e9:.0f} GB. "
            "Save the pairs as .npz or HDF5"
        )
    require_memory(size / 8, "the file")


def open_text(path: Path) -> TextIO:
    return path.open(encoding=_encoding(path), errors="replace")


def lines_of(file: TextIO) -> Iterator[str]:
    """The lines, and a very long one in pieces."""
    return iter(lambda: file.readline(_LONGEST_LINE), "")


def _encoding(path: Path) -> str:
    """Numbers are ASCII in every 8-bit code page, so only the wide encodings need telling."""
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(
        (b"PK\x03\x04", b"\x1f\x8b\x08", b"\x93NUMPY", b"\x89HDF", b"\xd0\xcf\x11")
    ):
        raise InputError("it is a spreadsheet, an archive or another binary file, not text")
    for name, marks in _MARKS.items():
        if start.startswith(marks):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return "utf-8-sig"


def _delimiter(head: Sequence[str], width: int) -> str:
    """The delimiter that finds the most numbers. Blanks, which also lie within labels, count only
    if no other finds a row of `width` numbers."""
    found = {x: [_count_numbers(row.cells) for row in _records(head, x)] for x in _DELIMITERS}
    enough = [x for x, counts in found.items() if x != " " and max(counts, default=0) >= width]
    return max(enough or found, key=lambda delimiter: sum(found[delimiter]))


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """The rows that are not empty."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            written = len(cells)
            while cells and not cells[-1].strip(" \t\x1a\N{NO-BREAK SPACE}"):
                cells.pop()
            if cells:
                yield Record(reader.line_num, cells, written)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Is a quote left open?") from None


def _number(cell: str) -> float | None:
    try:
        return float(_BARE_EXPONENT.sub("e", cell.strip().translate(_SPELLINGS)))
    except ValueError:
        return None


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    return first.startswith(("#", "%", "!", "```")) and not _MISSING.fullmatch(first)


def _find_start(records: Iterator[Record], q: int, width: int) -> tuple[list[str] | None, Record]:
    """The header, if there is one, and the first row of numbers. Titles above them are skipped."""
    headers: list[list[str]] = []
    for record in islice(records, PREAMBLE_LINES):
        cells = record.cells
        named = [cell.strip() for cell in cells if cell.strip()]
        numbered = named == [str(i) for i in range(len(named))]  # as pandas names columns
        if _count_numbers(cells) >= q and not numbered and not _is_comment(cells):
            fitting = [header for header in headers if width <= len(header) <= record.written + 1]
            named_ones = [header for header in fitting if _POPULATION.search(" ".join(header))]
            return next(reversed(named_ones or fitting), None), record
        headers.append(cells[1:] if cells[0].strip() in ("#", "%", "!") else cells)
    raise InputError(f"no row of {width} numbers starts in its first {PREAMBLE_LINES} lines")


def _columns(
    header: Sequence[str] | None, first: Record, layout: FileLayout, sides: Sequence[str]
) -> list[int]:
    """The columns of each side in turn: by name if the header tells, and else by position."""
    q, (line, cells, _) = layout.q, first
    names = [name.strip().lower() for name in header or ()]
    keys = [layout.key(side) for side in sides]
    # A file of one side may call it plain f.
    for words in ([key.lower() for key in keys], sides, sides if sides == BOTH else ["f"]):
        patterns = [re.compile(rf"(?<![a-z])f?{re.escape(word)}(?![a-z])") for word in words]
        groups = [[i for i, name in enumerate(names) if p.search(name)] for p in patterns]
        if all(len(group) == q for group in groups):
            return [i for group in groups for i in _in_numbered_order(group, names)]
        if all(groups):
            counts = " and ".join(f"{len(g)} {word}" for g, word in zip(groups, words, strict=True))
            raise InputError(
                f"its header has {counts} columns, and the lattice has {q} populations"
            )
    has_label = len(cells) > len(sides) * q and reading(cells[0]) is None
    skipped = int(has_label or (bool(names) and not names[0]))  # or an unnamed index column
    if len(cells) - skipped != len(sides) * q:
        wanted = " and ".join(f"{q} {side}" for side in sides)
        split = len(cells) > 1.5 * len(sides) * q
        raise InputError(
            f"line {line} has {len(cells)} columns, not {wanted}. "
            f"{'Decimal commas need another delimiter. ' if split else ''}"
            f"Other columns need a header: {keys[0]}_0, ..., {keys[-1]}_{q - 1}"
        )
    return list(range(skipped, len(cells)))


def _in_numbered_order(group: list[int], names: Sequence[str]) -> list[int]:
    numbers = {i: [int(digits) for digits in re.findall(r"\d+", names[i])] for i in group}
    if len({names[i] for i in group}) not in (1, len(group)):
        raise InputError(f"its header repeats a name among {[names[i] for i in group]}")
    return sorted(group, key=numbers.__getitem__)


def _parse(
    records: Iterable[Record], header: list[str] | None, width: int, columns: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    values, lines, needed = array("d"), array("q"), max(columns) + 1
    for line, cells, written in records:
        if cells == header or _is_comment(cells):
            continue
        if _SUMMARY.match(cells[0]) and (len(cells) != width or 0 in columns):
            cells = [""] * width  # its label has displaced its numbers
        cells += [""] * (min(written, needed) - len(cells))
        if not needed <= len(cells) <= width:
            raise InputError(f"line {line} has {len(cells)} columns, and the table has {width}")
        try:
            row = [float(cells[i]) for i in columns]
        except ValueError:
            row = [value(cells[i], f"line {line}, column {i + 1}") for i in columns]
        values.extend(row)
        lines.append(line)
    return np.frombuffer(values).reshape(len(lines), -1), np.frombuffer(lines, np.int64)


def reading(text: str) -> float | None:
    """The number in a cell of text, or None. A missing value is NaN, which the checks list."""
    return np.nan if _MISSING.fullmatch(text.strip()) else _number(text)


def value(text: str, place: str) -> float:
    if (found := reading(text)) is None:
        raise InputError(f"{place}: {text[:40]!r} is not a number")
    return found
