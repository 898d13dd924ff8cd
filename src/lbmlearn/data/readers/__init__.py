"""Read pairs from a user's file. Nothing here unpickles."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Layout:
    """Where a file keeps its populations."""

    q: int
    pre_key: str = "f_pre"
    post_key: str = "f_post"
    axis: int | None = None
    """The population axis of an array, if its length does not give it away."""
    post_path: Path | None = None
    """A second file, for the post-collision populations."""


@dataclass(frozen=True)
class Table:
    """Float64 populations `(n, q)` in the file's own order."""

    pre: np.ndarray
    post: np.ndarray
    lines: np.ndarray | None = None
    """For a text file, the line of each pair."""

    def name_rows(self, rows: np.ndarray) -> str:
        numbers = rows if self.lines is None else self.lines[rows]
        listed = ", ".join(map(str, numbers[:8])) + (" ..." if len(rows) > 8 else "")
        return f"row {listed} (counted from 0)" if self.lines is None else f"line {listed}"
