"""A collision's arithmetic as one `Program`, which every kernel, derivative and export reads."""

from lbmlearn.kernels.ir.blocks import Block, blocks, is_long
from lbmlearn.kernels.ir.optimise import optimise
from lbmlearn.kernels.ir.program import Node, Op, Program
from lbmlearn.kernels.ir.symbols import NotCompilableError
from lbmlearn.kernels.ir.tracing import replay, trace

__all__ = [
    "Block",
    "Node",
    "NotCompilableError",
    "Op",
    "Program",
    "blocks",
    "is_long",
    "optimise",
    "replay",
    "trace",
]
