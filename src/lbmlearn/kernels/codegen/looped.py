"""A long program as a loop for each of its blocks, with its values in `scratch`.

Every turn works on a pack of cells, so that reading the tables costs next to nothing.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from lbmlearn.kernels.codegen.frame import Frame
from lbmlearn.kernels.codegen.lanes import INDEX, PACK_LANES, TILE_ROWS, Value
from lbmlearn.kernels.ir import Block, Program, blocks


class _Columns(NamedTuple):
    """The columns of a matrix that take part: the first `count` entries of `listed`.

    A loop runs at least once, so with a count of 0 the first entry is a column of zeros.
    """

    listed: Value
    count: Value


def write(program: Program, uniform: frozenset[str], storage: str) -> Frame:
    frame = Frame(program, uniform, PACK_LANES, storage, "float64")
    lanes, schedule = frame.lanes, blocks(program)
    places = _allocate(program, schedule)
    homes = frame.reserve(PACK_LANES * int(places.max() + 1)) + PACK_LANES * places

    def read_inputs(name: str) -> None:
        with _each(frame, homes[list(program.inputs[name]), None]) as (index, (home,)):
            lanes.store(frame.scratch, home, frame.input(name, index))

    for name in sorted(filter(program.inputs.get, uniform)):
        read_inputs(name)
    with frame.cells():
        for name in frame.streams_in:
            read_inputs(name)
        for block in schedule:
            (_sums if block.op == "sum" else _map)(frame, block, homes)
        for name in frame.streams_out:
            with _each(frame, homes[list(program.outputs[name]), None]) as (index, (home,)):
                frame.output(name, index, lanes.load(frame.scratch, home))
        if frame.sums:
            starts = PACK_LANES * np.arange(len(frame.sums))
            with _each(frame, np.c_[starts, homes[list(frame.sums)]]) as (_, (start, home)):
                frame.add_to_sums(start, lanes.load(frame.scratch, home))
    return frame


def _allocate(program: Program, schedule: Sequence[Block]) -> np.ndarray:
    """A place for each node, which others take over once it is dead, to stay in the cache."""
    last_read = np.full(len(program.nodes), -1)
    for time, block in enumerate(schedule):
        last_read[block.args] = time
    for group in (*program.inputs.values(), *program.outputs.values()):
        last_read[list(group)] = len(schedule)
    places = np.arange(len(program.nodes))  # the inputs keep theirs
    free = places[sum(map(len, program.inputs.values())) :][::-1].tolist()
    for time, block in enumerate(schedule):
        places[block.nodes] = [free.pop() for _ in block.nodes]
        free += places[last_read == time][::-1].tolist()
    return places


@contextmanager
def _each(frame: Frame, rows: np.ndarray) -> Iterator[tuple[Value, list[Value]]]:
    """A loop over a table of integers, which yields each row's index and entries."""
    lanes, table = frame.lanes, frame.table(rows.astype(np.int64))
    with lanes.loop(0, len(rows)) as index:
        row = _row(frame, table, index, rows.shape[1])
        yield index, [lanes.read(row, column, INDEX) for column in range(rows.shape[1])]


def _row(frame: Frame, table: Value, index: Value, length: int) -> Value:
    return frame.lanes.at(table, frame.lanes.builder.mul(index, INDEX(length)))


def _map(frame: Frame, block: Block, homes: np.ndarray) -> None:
    lanes = frame.lanes
    with _each(frame, homes[np.c_[block.nodes, block.args]]) as (_, (target, *sources)):
        args = (lanes.load(frame.scratch, source) for source in sources)
        lanes.store(frame.scratch, target, getattr(lanes, block.op)(*args))


def _sums(frame: Frame, block: Block, homes: np.ndarray) -> None:
    """A matrix goes in tiles. Its last rows, and sums of different arguments, go one by one."""
    tiled = len(block.nodes) // TILE_ROWS * TILE_ROWS if block.is_matrix else 0
    coefficients = np.c_[block.bias, block.weights]
    sources = homes[block.args[:1] if block.is_matrix else block.args]
    rectified = tiled and {frame.program.nodes[arg].op for arg in block.args[0]} == {"max"}
    columns = _not_zero(frame, sources[0]) if rectified else None
    for height, rows in ((TILE_ROWS, slice(tiled)), (1, slice(tiled, None))):
        if len(targets := homes[block.nodes[rows]].reshape(-1, height)):
            tiles = coefficients[rows].reshape(len(targets), height, -1).swapaxes(1, 2)
            _tiles(frame, targets, sources, tiles, columns)


def _not_zero(frame: Frame, sources: np.ndarray) -> _Columns:
    """Neighbouring cells are alike, so many of a ReLU layer's units are off in a whole pack."""
    lanes, builder, count = frame.lanes, frame.lanes.builder, [INDEX(0)]
    listed, table = lanes.at(frame.scratch, frame.reserve(len(sources))), frame.table(sources)
    with lanes.loop(0, len(sources), carried=count) as column:
        builder.store(column, lanes.at(listed, count[0], INDEX))
        on = lanes.any(lanes.load(frame.scratch, lanes.read(table, column, INDEX)))
        count[0] = builder.add(count[0], builder.zext(on, INDEX))
    return _Columns(listed, count[0])


def _tiles(
    frame: Frame, targets: np.ndarray, sources: np.ndarray, tiles: np.ndarray,
    columns: _Columns | None,
) -> None:  # fmt: skip
    """`tiles` is `(n, 1 + k, height)`, with the bias first. `sources` is `(n, k)` or `(1, k)`."""
    lanes, (_, width, height) = frame.lanes, tiles.shape
    all_weights, all_sources = frame.table(tiles), frame.table(sources)
    with _each(frame, targets) as (index, homes):
        tile = _row(frame, all_weights, index, width * height)
        operands = _row(frame, all_sources, index, width - 1 if len(sources) > 1 else 0)
        totals = [lanes.splat(lanes.read(tile, row)) for row in range(height)]
        if width > 1:
            with lanes.loop(0, columns.count if columns else width - 1, carried=totals) as n:
                k = lanes.read(columns.listed, n, INDEX) if columns else n
                x = lanes.load(frame.scratch, lanes.read(operands, k, INDEX))
                column = _row(frame, lanes.at(tile, height), k, height)
                for row in range(height):
                    weight = lanes.splat(lanes.read(column, row))
                    totals[row] = lanes.multiply_add(weight, x, totals[row])
        for home, total in zip(homes, totals, strict=True):
            lanes.store(frame.scratch, home, total)
