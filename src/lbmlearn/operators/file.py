"""The operator file: safetensors weights, with the card as JSON in the metadata."""

import json
import os
import shlex
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from lbmlearn import runs
from lbmlearn.errors import InputError, validating
from lbmlearn.files import atomic
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.operators.card import FORMAT_VERSION, Card
from lbmlearn.operators.operator import Operator

PRETRAINED = Path(__file__).parent / "pretrained"
_KEY = "lbmlearn"


def pretrained_names() -> list[str]:
    return sorted(path.stem for path in PRETRAINED.glob("*.safetensors"))


def save_operator(operator: Operator, path: Path) -> None:
    weights = {
        key: value.cpu().contiguous() for key, value in operator.network.state_dict().items()
    }
    card = operator.card.model_copy(update={"format_version": FORMAT_VERSION})
    with atomic(path) as scratch:
        scratch.write_bytes(save(weights, metadata={_KEY: card.model_dump_json()}))


def load_operator(path: str | os.PathLike[str], tau: float | None = None) -> Operator:
    """Rebuild an operator with frozen weights. Nothing is unpickled and no name is imported."""
    file = _locate(Path(path).expanduser())
    try:
        description, weights = _read(file)
        operator = _rebuild(_parse_card(description), weights)
    except InputError as error:
        raise InputError(f"operator file {file}: {error}") from None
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
    if (path / runs.OPERATOR).is_file():
        return path / runs.OPERATOR
    folder = path.parent if path.name == runs.OPERATOR else path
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
    if (folder / runs.OPERATOR).is_file():
        return f"Give its run's folder, {folder}"
    if _is_unfinished_training(folder):
        return _resuming(folder)
    return f"To make one of it, repeat its run's command with resume={checkpoint}"


def _is_unfinished_training(folder: Path) -> bool:
    return "network" in runs.read_json(folder / runs.CONFIG) and runs.state(folder) != "finished"


def _resuming(folder: Path) -> str:
    return (
        f"The run is unfinished (its state is `{runs.state(folder)}`). Unless it is still going, "
        f"resume it with: lbmlearn train resume={shlex.quote(str(folder))}"
    )


def _read(file: Path) -> tuple[Any, dict[str, Tensor]]:
    try:
        with safe_open(file, framework="pt") as stored:
            if _KEY not in (metadata := stored.metadata() or {}):
                raise InputError("it is a safetensors file, but not one that lbmlearn wrote")
            weights = {key: stored.get_tensor(key) for key in stored.keys()}  # noqa: SIM118
        return json.loads(metadata[_KEY]), weights
    except (SafetensorError, OSError, json.JSONDecodeError) as error:
        raise InputError(f"it is cut off, damaged or not a safetensors file ({error})") from None


def _parse_card(description: Any) -> Card:
    version = description.get("format_version") if isinstance(description, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError("its metadata has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this lbmlearn reads up to {FORMAT_VERSION}. "
            "Upgrade lbmlearn"
        )
    with validating():
        card = Card(**description)
    if card.velocities != get_lattice(card.lattice).velocities:
        raise InputError(f"its velocities are not those of {card.lattice}")
    return card


def _rebuild(card: Card, weights: dict[str, Tensor]) -> Operator:
    operator = Operator(card)
    try:
        operator.network.load_state_dict(weights)
    except RuntimeError:
        raise InputError("its weights do not fit the architecture that it describes") from None
    if not all(torch.isfinite(weight).all() for weight in weights.values()):
        raise InputError("its weights are not finite")
    return operator
