"""The layout of a file of pairs, and the table that each reader returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbmlearn.errors import InputError

BOTH = ("pre", "post")


@dataclass(frozen=True)
class FileLayout:
    """Where a file keeps its populations."""

    q: int
    pre_key: str = "f_pre"
    post_key: str = "f_post"
    axis: int | None = None
    """The population axis of an array, if its length does not give it away."""

    def key(self, side: str) -> str:
        return self.pre_key if side == "pre" else self.post_key


@dataclass(frozen=True)
class Table:
    """One file's float64 populations `(n, q)`, in its own order."""

    pre: np.ndarray
    post: np.ndarray
    cells: tuple[int, ...]
    """The shape that the n pairs had in the file."""
    lines: np.ndarray | None = None
    """The line of each pair, if the file is text."""

    @staticmethod
    def of(pre: np.ndarray, post: np.ndarray, lines: np.ndarray | None = None) -> Table:
        """The table of two fields `(..., q)`."""
        if pre.shape != post.shape:
            raise InputError(f"pre has shape {pre.shape} and post has shape {post.shape}")
        *cells, q = pre.shape
        return Table(pre.reshape(-1, q), post.reshape(-1, q), tuple(cells), lines)
