"""The commands as Python calls."""

import os
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lbmlearn import runs
from lbmlearn.cli.hydra import app
from lbmlearn.errors import InputError
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.operators import load


@dataclass(frozen=True)
class RunResult:
    folder: Path
    metrics: dict[str, Any] = field(repr=False)
    """The folder's `metrics.json`, in which a value that is not finite is None."""


@dataclass(frozen=True)
class OperatorResult(RunResult):
    operator: Operator = field(repr=False)


@dataclass(frozen=True)
class FlowResult(RunResult):
    fields: dict[str, np.ndarray] = field(repr=False)
    """The folder's `fields.npz`."""


def train(*overrides: str) -> OperatorResult:
    """Run `lbmlearn train` in this process.

    Args:
        *overrides: The command's settings, each as it is typed in a shell: `"tau=0.8"`.

    Returns:
        The run's `.folder`, its `.metrics` by name, and the trained `.operator`.

    Raises:
        InputError: For bad input.
        RunError: If the run fails.
    """
    with _keeping_global_state():
        done = _run("train", overrides)
        return OperatorResult(done.folder, done.metrics, load(done.folder))


def evaluate(*overrides: str) -> OperatorResult:
    """Run `lbmlearn evaluate` in this process. It raises what `train` does.

    Args:
        *overrides: The command's settings, each as it is typed in a shell: `"operator=bgk"`.

    Returns:
        The run's `.folder`, its `.metrics` by name, and the `.operator` that was tested.
    """
    with _keeping_global_state():
        done = _run("evaluate", overrides)
        config = runs.read_json(done.folder / runs.CONFIG)
        operator = load(config["operator"], config["tau"])
        return OperatorResult(done.folder, done.metrics, operator)


def simulate(*overrides: str) -> FlowResult:
    """Run `lbmlearn simulate` in this process. It raises what `train` does.

    Args:
        *overrides: The command's settings, each as it is typed in a shell: `"flow=cavity"`.

    Returns:
        The run's `.folder`, its `.metrics` by name, and its last `.fields`: NumPy arrays, among
        them the density `rho`, `(*shape)`, and the velocity `u`, `(*shape, d)`.
    """
    with _keeping_global_state():
        done = _run("simulate", overrides)
    with np.load(done.folder / "fields.npz") as fields:
        return FlowResult(done.folder, done.metrics, dict(fields))


def _run(command: str, typed: Sequence[str]) -> RunResult:
    if odd := [o for o in typed if not isinstance(o, str) or o.startswith("-")]:
        raise InputError(f"{odd[0]!r} is not an override: give each as a string, 'key=value'")
    folder = app.call(command, typed)
    return RunResult(folder, runs.read_json(folder / runs.METRICS))


@contextmanager
def _keeping_global_state() -> Iterator[None]:
    """Undo what a job's settings, Lightning, W&B and the user's callbacks do to the process."""
    environment, path, threads = dict(os.environ), list(sys.path), torch.get_num_threads()
    python_random, numpy_random = random.getstate(), np.random.get_state()
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark, dtype = torch.backends.cudnn.benchmark, torch.get_default_dtype()
    gpus = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    try:
        with torch.random.fork_rng(devices=gpus):
            yield
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        sys.path[:] = path
        random.setstate(python_random)
        np.random.set_state(numpy_random)
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        torch.backends.cudnn.benchmark = benchmark
        if torch.are_deterministic_algorithms_enabled() != deterministic:  # the call is slow
            torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)
