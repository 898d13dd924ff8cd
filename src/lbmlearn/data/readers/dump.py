"""All the pairs that a user's paths name: one file, or one or two for each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lbmlearn.data.readers import arrays, flat, paths, text
from lbmlearn.data.readers.table import BOTH, FileLayout, Table
from lbmlearn.errors import InputError, blaming
from lbmlearn.memory import require_memory

_LISTED = 6


@dataclass(frozen=True)
class Step:
    """The files of one step. Without `post`, `pre` holds both."""

    pre: Path
    post: Path | None
    mask: Path | None


def find_steps(path: Path, post_path: Path | None = None, mask: Path | None = None) -> list[Step]:
    """The files of each dumped step. Each path is a file, a folder or a pattern."""
    masks = _find("mask", mask) if mask else []
    pre = _find("path", path, masks)
    post = _find("post_path", post_path, masks) if post_path else pre
    if post == pre:
        named = [paths.side_of(pre, side) for side in BOTH]
        pre, post = named if all(named) else (pre, [])
    with blaming(f"data.path={path}"):
        posts = paths.partners(pre, post) if post else [None] * len(pre)
    with blaming(f"data.mask={mask}"):
        shared = masks[0] if masks else None
        each = paths.partners(pre, masks) if masks[1:] else [shared] * len(pre)
    return list(map(Step, pre, posts, each))


class Dump:
    """The steps' populations `(n, q)`, one after another, and where each row came from."""

    def __init__(self, steps: Sequence[Step], layout: FileLayout, mask_key: str = "solid") -> None:
        tables, masks = [], []
        for step in steps:
            tables.append(table := _read(step, layout))
            with blaming(f"data.mask={step.mask}"):
                masks.append(
                    arrays.read_mask(step.mask, mask_key, table.cells)
                    if step.mask
                    else np.zeros(len(table.pre), bool)
                )
        self.masked = np.concatenate(masks)
        self.pre, self.post = tables[0].pre, tables[0].post
        if steps[1:]:
            require_memory(2 * layout.q * len(self.masked), f"joining {len(steps)} steps")
            self.pre = np.concatenate([table.pre for table in tables])
            self.post = np.concatenate([table.post for table in tables])
        self.flat = flat.is_stream(steps[0].pre, layout.q)
        """Whether the files give no shape, so that the layout's axis had to be taken on trust."""
        self._files = [step.pre for step in steps]
        self._places = [(table.cells, table.lines) for table in tables]
        self._starts = np.cumsum([0, *map(len, masks)])

    def name_rows(self, rows: np.ndarray) -> str:
        """The first few `rows` in words, as the first file that has any numbers them."""
        step = np.searchsorted(self._starts, rows[0], "right") - 1
        shown = rows[rows < self._starts[step + 1]][:_LISTED] - self._starts[step]
        cells, lines = self._places[step]
        if lines is not None:
            unit, places = "line", lines[shown].tolist()
        elif len(cells) > 1:
            indices = np.transpose(np.unravel_index(shown, cells)).tolist()
            unit, places = "cell", list(map(tuple, indices))
        else:
            unit, places = "row", shown.tolist()
        words = [unit, ", ".join(map(str, places))]
        if len(shown) < len(rows):
            words.append("...")
        if lines is None:
            words.append("(counted from 0)")
        if len(self._files) > 1:
            words.append(f"in {self._files[step]}")
        return " ".join(words)


def _find(key: str, path: Path, masks: Sequence[Path] = ()) -> list[Path]:
    """The files of pairs at a path, which may also hold a mask."""
    if not (files := paths.find(path)):
        raise InputError(f"data.{key}={path} is not a file, a folder of data or a matching pattern")
    excluded = {mask.resolve() for mask in masks}
    files = [file for file in files if file.resolve() not in excluded] or files
    known = paths.SUFFIXES if key != "mask" else paths.ARRAYS
    if strange := [file for file in files if file.suffix.lower() not in known]:
        raise InputError(
            f"data.{key}: the format of {strange[0]} is unknown; "
            f"the name must end in one of {', '.join(known)}"
        )
    return files


def _read(step: Step, layout: FileLayout) -> Table:
    if step.post is None:
        with blaming(step.pre):
            if flat.is_stream(step.pre, layout.q):
                raise InputError(
                    "it is a flat stream of numbers, so it holds pre or post alone. "
                    "Name the files of pre in data.path, and those of post in data.post_path"
                )
            return (text.read_text if _is_text(step.pre) else arrays.read_arrays)(step.pre, layout)
    pre, lines = _read_side(step.pre, layout, "pre")
    post, _ = _read_side(step.post, layout, "post")
    with blaming(f"{step.pre} and {step.post}"):
        return Table.of(pre, post, lines)


def _read_side(path: Path, layout: FileLayout, side: str) -> tuple[np.ndarray, np.ndarray | None]:
    with blaming(path):
        if flat.is_stream(path, layout.q):
            return flat.read_stream(path, layout), None
        if _is_text(path):
            return text.read_columns(path, layout, [side])
        return arrays.read_side(path, layout, side), None


def _is_text(path: Path) -> bool:
    return path.suffix.lower() in paths.TEXT
