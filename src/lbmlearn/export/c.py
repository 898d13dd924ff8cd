"""A routine as one C99 header, which is also C++ and CUDA, and needs only libm."""

import zlib

import numpy as np

from lbmlearn.export import walls
from lbmlearn.export.compiler import Cells, build_and_run, find_compiler
from lbmlearn.export.rendering import render
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.export.source import FunctionBody, Syntax

FILE_NAME = "operator.h"
NEEDS = "a C compiler (cc, or the one that CC names)"
TAKES_TAU = True

_TYPES = {"float64": "double", "float32": "float"}


def _syntax(dtype: Precision) -> Syntax:
    suffix = "f" if dtype == "float32" else ""
    return Syntax(
        element="{}[{}]",
        assignment="{} = {};",
        loop=("for (int {counter} = 0; {counter} <= {last}; ++{counter}) {{", "}"),
        expressions={
            "mul": "{0} * {1}",
            "reciprocal": "1 / {0}",
            "max": "{0} < {1} ? {1} : {0}",
            "min": "{0} > {1} ? {1} : {0}",
            "where": "{0} > 0 ? {1} : {2}",
            **{name: f"{name}{suffix}({{0}})" for name in ("exp", "log", "sqrt")},
        },
        suffix=suffix,
        dtype=dtype,
    )


def write(routine: Routine, prefix: str) -> bytes:
    return render_header(FILE_NAME, routine, prefix)


def render_header(name: str, routine: Routine, prefix: str) -> bytes:
    """The operator's header, or one that includes it and knows it by its checksum."""
    syntax = _syntax(routine.dtype)
    body, wall = FunctionBody(routine.program, syntax), walls.tables(routine, syntax)
    written = (body.lines, body.tables, routine.operator.tau, *(wall["body"].lines if wall else ()))
    checksum = hex(zlib.crc32(repr(written).encode()))
    values = {"body": body, "wall": wall, "real": _TYPES[routine.dtype], "checksum": checksum}
    return render(f"{name}.jinja", routine, prefix, syntax, **values)


def run(content: bytes, routine: Routine, prefix: str, cells: Cells) -> np.ndarray | None:
    if (compiler := find_compiler("CC", "cc")) is None:
        return None
    driver = render("driver.c.jinja", routine, prefix, _syntax(routine.dtype))
    files = {FILE_NAME: content, "driver.c": driver}
    return build_and_run([*compiler, "-std=c99", "driver.c", "-lm"], files, cells)
