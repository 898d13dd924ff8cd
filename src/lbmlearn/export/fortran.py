"""A routine as one Fortran 2008 module."""

import numpy as np

from lbmlearn.export.compiler import Cells, build_and_run, find_compiler
from lbmlearn.export.rendering import render
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.export.source import FunctionBody, Syntax

FILE_NAME = "operator.f90"
NEEDS = "a Fortran compiler (gfortran, or the one that FC names)"
TAKES_TAU = True

_KINDS = {"float64": "real64", "float32": "real32"}


def _syntax(dtype: Precision) -> Syntax:
    return Syntax(
        element="{}({})",
        assignment="{} = {}",
        loop=("do {counter} = 0, {last}", "end do"),
        expressions={
            "mul": "{0} * {1}",
            "reciprocal": "1 / {0}",
            "max": "merge({1}, {0}, {0} < {1})",
            "min": "merge({1}, {0}, {0} > {1})",
            "where": "merge({1}, {2}, {0} > 0)",
            **{name: f"{name}({{0}})" for name in ("exp", "log", "sqrt")},
        },
        suffix="_wp",
        dtype=dtype,
    )


def write(routine: Routine, prefix: str) -> bytes:
    syntax = _syntax(routine.dtype)
    body = FunctionBody(routine.program, syntax)
    return render(
        "operator.f90.jinja", routine, prefix, syntax, body=body, kind=_KINDS[routine.dtype]
    )


def run(content: bytes, routine: Routine, prefix: str, cells: Cells) -> np.ndarray | None:
    if (compiler := find_compiler("FC", "gfortran")) is None:
        return None
    driver = render("driver.f90.jinja", routine, prefix, _syntax(routine.dtype))
    files = {FILE_NAME: content, "driver.f90": driver}
    return build_and_run([*compiler, *files], files, cells)
