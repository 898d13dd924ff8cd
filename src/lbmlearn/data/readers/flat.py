"""One side of the pairs as a flat stream of numbers, without a shape: as text, or as raw bytes."""

import base64
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lbmlearn.data.readers import paths, text
from lbmlearn.data.readers.table import FileLayout
from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory

_LONG = 10  # times q numbers: a line of that many is no row of a table
_PRINTABLE = 0.7  # of the characters of text; raw numbers have up to a half
_SAMPLE = 100_000
_TYPES = ("<f4", "<f8", ">f4", ">f8")
_PLAUSIBLE = (1e-20, 1e4)  # the sizes of populations, whole or minus their weights
_BASE64 = re.compile(rb"[A-Za-z0-9+/]{8}AAA=[A-Za-z0-9+/]{64}")  # a length of 8 bytes comes first
_BASE64_LENGTH = 12
_BLANKS = str.maketrans(';"', "  ")


def is_stream(path: Path, q: int) -> bool:
    if path.suffix.lower() not in paths.TEXT:
        return path.suffix.lower() in paths.RAW
    return _is_raw(path) or _first_line(path, q) is not None


def read_stream(path: Path, layout: FileLayout) -> np.ndarray:
    """The populations `(n, q)`. They run cell by cell, unless `layout.axis` is 0."""
    if layout.axis not in (None, 0, 1, -1):
        raise InputError(f"data.axis={layout.axis} does not fit a flat stream, which takes 0 or -1")
    values = _read_raw(path) if _is_raw(path) else _read_text(path, layout.q)
    if len(values) % layout.q:
        raise InputError(
            f"it is a flat stream of {len(values)} numbers, which is no multiple of the "
            f"{layout.q} populations. Is it cut off, or of another `lattice`? "
            "Or does each cell hold extra columns, such as a force?"
        )
    cells = values.reshape(layout.q, -1).T if layout.axis == 0 else values.reshape(-1, layout.q)
    return np.require(cells, np.float64, ["C", "W", "E"])


def _is_raw(path: Path) -> bool:
    """Palabos names its binary files `.dat` too."""
    if path.suffix.lower() != ".dat":
        return path.suffix.lower() in paths.RAW
    with text.open_text(path) as file:
        start = file.read(_SAMPLE)
    printable = len(re.findall(r"[\t\n -~]", start))
    return printable < _PRINTABLE * len(start) or bool(_BASE64.match(start.encode()))


def _read_raw(path: Path) -> np.ndarray:
    """A raw file's numbers, in the precision and byte order that make them populations."""
    require_memory(path.stat().st_size, "the file")
    content = _unwrapped(path.read_bytes())
    readings = [
        np.frombuffer(content, kind) for kind in _TYPES if len(content) % int(kind[-1]) == 0
    ]
    if not readings or _plausible(best := max(readings, key=_plausible)) < 0.5:
        raise InputError(
            f"its {len(content)} bytes are no stream of populations in float64 or float32. "
            "Is it empty or cut off, or does it have a header?"
        )
    return best


def _unwrapped(content: bytes) -> bytes:
    """The bytes inside Palabos's Base64, or inside the lengths around a Fortran record."""
    if _BASE64.match(content):
        try:
            return base64.b64decode(content[_BASE64_LENGTH:])
        except ValueError:
            raise InputError("its Base64 is cut off or damaged") from None
    length = len(content) - 8
    stated = int.from_bytes(content[:4], "little"), int.from_bytes(content[:4], "big")
    is_record = content[:4] == content[-4:] and length in stated
    return content[4:-4] if is_record else content


def _plausible(values: np.ndarray) -> float:
    """The share of the values that have a population's size, among those not zero or NaN."""
    sizes = np.abs(values[:: len(values) // _SAMPLE | 1])  # an odd stride meets both halves
    sizes = sizes[np.isfinite(sizes)]
    sizes, (low, high) = sizes[sizes > 0], _PLAUSIBLE
    return float(np.mean((low < sizes) & (sizes < high))) if len(sizes) else 0.0


def _first_line(path: Path, q: int) -> int | None:
    """The number of lines above a stream, whose own lines are very long or hold one number."""
    with text.open_text(path) as file:
        head = list(islice(text.lines_of(file), text.PREAMBLE_LINES))
    rows = [_words(line) for line in head]
    numeric = [i for i, row in enumerate(rows) if row and _are_numbers(row[:-1] or row)]
    if len(numeric) > q and all(len(rows[i]) == 1 for i in numeric):
        return numeric[0]
    first_long = next((i for i, row in enumerate(rows) if len(row) >= _LONG * q), None)
    return first_long if first_long in numeric else None


def _are_numbers(words: Sequence[str]) -> bool:
    return all(text.reading(word) is not None for word in words[:_LONG])


def _words(line: str) -> list[str]:
    """Commas separate the numbers, unless they are decimal ones."""
    separates = "." in line or re.search(r",\s|,[^\s;]*,", line)
    return (line.replace(",", " ") if separates else line).translate(_BLANKS).split()


def _read_text(path: Path, q: int) -> np.ndarray:
    text.check_size(path)
    values = array("d")
    with text.open_text(path) as file:
        pieces = islice(text.lines_of(file), _first_line(path, q), None)
        for piece in _whole_words(
            piece for piece in pieces if not piece.startswith(("# ", "%", "```"))
        ):
            words = _words(piece)
            try:
                values.extend([float(word) for word in words])
            except ValueError:
                for word in words:
                    values.append(text.value(word, f"number {len(values) + 1}"))
    return np.frombuffer(values)


def _whole_words(pieces: Iterable[str]) -> Iterator[str]:
    """The text in pieces that never end inside a number, however long a line is."""
    rest = ""
    for piece in chain(pieces, "\n"):
        piece = rest + piece
        end = max(map(piece.rfind, " \t\n;")) + 1 or piece.rfind(",") + 1
        rest = piece[end:]
        yield piece[:end]
