"""A program as one C99 header, which is valid C++ and needs only libm."""

import os
import shutil
import subprocess
import tempfile
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from lbmlearn.errors import RunError
from lbmlearn.kernels.program import Affine, Program

FILE_NAME = "operator.h"
NEEDS = "a C compiler (cc)"

_EXPRESSIONS = {
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "max": "{0} < {1} ? {1} : {0}",
    "min": "{0} > {1} ? {1} : {0}",
    "exp": "exp({0})",
    "log": "log({0})",
    "sqrt": "sqrt({0})",
}
_HEADER = """\
/* A lattice Boltzmann collision operator, learned with lbmlearn.
 *
 * lbm_collide maps the LBM_Q populations of one cell to their post-collision values.
 * pre and post may be the same array. The function is thread-safe.
 */
#ifndef LBM_OPERATOR_H
#define LBM_OPERATOR_H

#include <math.h>

#define LBM_D {d}
#define LBM_Q {q}
#define LBM_TAU {tau!r}
#define LBM_VELOCITIES {velocities} /* the order of the populations */

static inline void lbm_collide(const double *pre, double *post)
{{
{tables}
    double r[{registers}];
    for (int i = 0; i < LBM_Q; ++i) r[i] = pre[i];
{body}
}}

#endif
"""
_DRIVER = """\
#include <stdio.h>
#include "operator.h"
int main(void)
{
    double f[LBM_Q];
    while (fread(f, sizeof f, 1, stdin) == 1) {
        lbm_collide(f, f);
        if (fwrite(f, sizeof f, 1, stdout) != 1) return 1;
    }
    return 0;
}
"""


def write(program: Program, velocities: np.ndarray, tau: float) -> bytes:
    tables: dict[tuple[str, str], str] = {}

    def table(values: np.ndarray) -> str:
        """The name of a constant array. The copies in a group average share one."""
        kind = "double" if values.dtype.kind == "f" else "int"
        return tables.setdefault((kind, _braces(values.ravel().tolist())), f"t{len(tables)}")

    def register(indices: np.ndarray, counter: str) -> str:
        if (indices == indices[0]).all():
            return f"r[{indices[0]}]"
        if (np.diff(indices) == 1).all():
            return f"r[{indices[0]} + {counter}]"
        return f"r[{table(indices)}[{counter}]]"

    body = []
    for step in program.instructions:
        each, target = f"for (int i = 0; i < {len(step)}; ++i)", f"r[{step.start} + i]"
        if isinstance(step, Affine):
            body.append(f"{each} {target} = {table(step.bias)}[i];")
            if len(step.inputs):  # with i innermost, a compiler vectorises the sums
                weight = f"{table(step.matrix.T)}[{len(step)} * k + i]"
                body.append(f"for (int k = 0; k < {len(step.inputs)}; ++k)")
                body.append(f"    {each} {target} += {weight} * {register(step.inputs, 'k')};")
        else:
            operands = (register(row, "i") for row in step.operands)
            body.append(f"{each} {target} = {_EXPRESSIONS[step.function].format(*operands)};")
    body.append(f"for (int i = 0; i < LBM_Q; ++i) post[i] = {register(program.outputs, 'i')};")

    declarations = (
        f"static const {kind} {name}[] = {text};" for (kind, text), name in tables.items()
    )
    return _HEADER.format(
        d=velocities.shape[1],
        q=program.q,
        tau=float(tau),
        velocities=_braces(map(_braces, velocities.tolist())),
        tables=_indent(
            textwrap.fill(line, 96, subsequent_indent="    ", break_on_hyphens=False)
            for line in declarations
        ),
        registers=program.registers,
        body=_indent(body),
    ).encode()


def runner(content: bytes) -> Callable[[np.ndarray], np.ndarray] | None:
    """The header, compiled, as a function of `(n, q)`. None if there is no compiler."""
    if (compiler := shutil.which(os.environ.get("CC", "cc"))) is None:
        return None

    def run(pre: np.ndarray) -> np.ndarray:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / FILE_NAME).write_bytes(content)
            (folder / "main.c").write_text(_DRIVER)
            command = [
                compiler,
                "-std=c99",
                "-O1",
                "-Wall",
                "-Werror",
                "main.c",
                "-lm",
                "-o",
                "main",
            ]
            try:
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                output = subprocess.check_output([folder / "main"], input=pre.tobytes())
            except subprocess.CalledProcessError as error:
                raise RunError(f"the header does not compile or run: {error.stderr}") from None
        return np.frombuffer(output).reshape(pre.shape)

    return run


def _braces(values: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, values)) + "}"


def _indent(lines: Iterable[str]) -> str:
    return textwrap.indent("\n".join(lines), "    ")
