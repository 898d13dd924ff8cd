"""Open the operator that a user names: a file, a run folder or a pretrained one."""

import os
import shlex
from pathlib import Path

from torch import nn

from lbmlearn.errors import InputError
from lbmlearn.operators.file import PRETRAINED, pretrained_names, read_operator
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.folder import CONFIG, OPERATOR, read_json, state


def load(
    path: str | os.PathLike[str], tau: float | None = None, network: nn.Module | None = None
) -> Operator:
    """Open an operator, with frozen weights. Nothing is unpickled and no name is imported.

    Args:
        path: An operator file, a run folder or the name of a pretrained operator.
        tau: The relaxation time, for an operator that was trained over a range.
        network: A new instance of your own module, if the file cannot describe its class.

    Returns:
        A float64 module from pre-collision populations `(..., q)` to post-collision ones.

    Raises:
        InputError: If the file is unusable, or the operator was not trained for `tau`.
    """
    operator = read_operator(_locate(Path(path).expanduser()), network)
    if tau is not None:
        operator.set_tau(tau)
    return operator.requires_grad_(False).eval()


def _locate(path: Path) -> Path:
    if path.suffix == ".ckpt" and path.is_file():
        raise InputError(f"{path} is a checkpoint, not an operator file. {_advice(path)}")
    if path.is_file():
        return path
    if str(path) in pretrained_names():
        return PRETRAINED / f"{path}.safetensors"
    if (path / OPERATOR).is_file():
        return path / OPERATOR
    folder = path.parent if path.name == OPERATOR else path
    if _is_unfinished_training(folder):
        raise InputError(f"{folder} holds no operator yet. {_resuming(folder)}")
    fault = f"{path} holds no operator" if path.is_dir() else f"operator file {path} does not exist"
    raise InputError(
        f"{fault}. Give a file, a run folder that holds one, "
        f"or a pretrained operator: {', '.join(pretrained_names())}"
    )


def _advice(checkpoint: Path) -> str:
    """What to give instead of a checkpoint, which lies in `RUN/checkpoints` unless it was moved."""
    folder = Path(os.path.normpath(checkpoint / ".." / ".."))
    if (folder / OPERATOR).is_file():
        return f"Give its run's folder, {folder}"
    if _is_unfinished_training(folder):
        return _resuming(folder)
    return f"To make one of it, repeat its run's command with resume={checkpoint}"


def _is_unfinished_training(folder: Path) -> bool:
    return "network" in read_json(folder / CONFIG) and state(folder) != "finished"


def _resuming(folder: Path) -> str:
    return (
        f"The run is unfinished (its state is `{state(folder)}`). Unless it is still going, "
        f"resume it with: lbmlearn train resume={shlex.quote(str(folder))}"
    )
