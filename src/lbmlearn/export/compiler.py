"""Build generated source with a driver, and run it on cells."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lbmlearn.errors import RunError

Cells = Mapping[str, np.ndarray]
"""Each group of a program's inputs, `(n, size)`."""

_ERROR_LENGTH = 2000  # characters of a compiler's complaints


def find_compiler(variable: str, default: str) -> list[str] | None:
    """The command that an environment variable names, as in make, if it is installed.

    Without its developer tools, macOS has a `cc` that only offers to install them.
    """
    name, *flags = _words(os.environ.get(variable, "")) or [default]
    if (path := shutil.which(name)) is None:
        return None
    probe = subprocess.run([path, "--version"], capture_output=True, text=True, errors="replace")
    is_stub = probe.returncode != 0 and re.search("xcode-select|xcrun", probe.stderr)
    return None if is_stub else [str(Path(path).absolute()), *flags]


def _words(command: str) -> list[str]:
    """A backslash escapes in a POSIX shell, and separates folders on Windows."""
    if shutil.which(command):  # a path alone may hold spaces
        return [command]
    return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)


def build_and_run(command: Sequence[str], files: Mapping[str, bytes], cells: Cells) -> np.ndarray:
    """The driver reads one record a cell from `cells.bin`, and writes `post.bin`.

    Both are binary files, since standard input and output are text on Windows and in Fortran.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in files.items():
            (folder / file).write_bytes(content)
        np.hstack(list(cells.values())).tofile(folder / "cells.bin")
        for step in ([*command, "-o", "driver"], [str(folder / "driver")]):
            done = subprocess.run(
                step, cwd=folder, capture_output=True, text=True, errors="replace"
            )
            if done.returncode:
                raise RunError(
                    f"the export could not be checked, and was not written: {shlex.join(step)} "
                    f"ended with status {done.returncode}\n{done.stderr[:_ERROR_LENGTH]}".rstrip()
                )
        return np.fromfile(folder / "post.bin", cells["f"].dtype).reshape(cells["f"].shape)
