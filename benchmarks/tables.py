"""Results as Markdown, ready for the docs, or as CSV."""

import csv
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

Table = Callable[..., Iterable[Mapping[str, object]]]


def markdown(rows: Iterable[Mapping[str, object]]) -> str:
    """The keys of the first row are the columns."""
    first, *rest = rows
    lines = [first.keys(), ["---"] * len(first), *(row.values() for row in (first, *rest))]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def print_rows(rows: Iterable[Mapping[str, object]]) -> None:
    """As CSV, each as soon as it is known. The keys of the first row are the columns."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for number, row in enumerate(rows):
        values = [f"{x:.5g}" if isinstance(x, float) else x for x in row.values()]
        writer.writerows([values] if number else [row, values])
        sys.stdout.flush()


def chosen_table(tables: Sequence[Table], arguments: str = "") -> Table:
    """The table that the command line names first. `arguments` says what must follow it."""
    named = {table.__name__: table for table in tables}
    if len(sys.argv) < 2 or sys.argv[1] not in named or bool(sys.argv[2:]) != bool(arguments):
        module = f"{__package__}.{Path(sys.argv[0]).stem}"
        sys.exit(f"usage: python -m {module} {'|'.join(named)} {arguments}".rstrip())
    return named[sys.argv[1]]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if 0 < abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
