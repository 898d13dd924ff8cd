"""The operator file: safetensors weights, with the card as JSON in the metadata."""

import json
import os
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save as serialise
from torch import Tensor, nn

from lbmlearn.errors import InputError, blaming
from lbmlearn.files import atomic
from lbmlearn.operators.card import FORMAT_VERSION, Card, parse_card
from lbmlearn.operators.factory import build_operator
from lbmlearn.operators.layers import unpruned
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import verified_card

PRETRAINED = Path(__file__).parent / "pretrained"
_KEY = "lbmlearn"


def pretrained_names() -> list[str]:
    return sorted(path.stem for path in PRETRAINED.glob("*.safetensors"))


def save(operator: Operator, path: str | os.PathLike[str]) -> None:
    """Write an operator file, which `load`, `lbmlearn evaluate` and `lbmlearn export` take.

    It measures the viscosity first. If that contradicts the operator's card, as after training in
    a loop of your own, it warns and writes what it found.

    Args:
        operator: The result of `make_operator`, `make_closure` or `load`.
        path: The file, usually ending in `.safetensors`. It is replaced in one step.

    Raises:
        InputError: If a weight is not finite. The file is then left as it was.
    """
    if not isinstance(operator, Operator):
        raise InputError(
            f"a {type(operator).__name__} is no operator. Give a module's `.operator`, "
            "and wrap a network of your own with make_operator(network=...)"
        )
    weights = {
        key: value.cpu().clone(memory_format=torch.contiguous_format)
        for key, value in operator.network.state_dict().items()
    }
    with blaming(f"the operator is not saved to {path}"):
        _require_finite(weights)
    present = {"format_version": FORMAT_VERSION, "architecture": operator.architecture()}
    card = verified_card(operator).model_copy(update=present)
    with atomic(Path(path).expanduser()) as scratch:
        scratch.write_bytes(serialise(weights, metadata={_KEY: card.model_dump_json()}))


def read_operator(file: Path, network: nn.Module | None = None) -> Operator:
    with blaming(f"operator file {file}"):
        description, weights = _read(file)
        return _rebuild(parse_card(description), weights, network)


def _read(file: Path) -> tuple[Any, dict[str, Tensor]]:
    try:
        with safe_open(file, framework="pt") as stored:
            if _KEY not in (metadata := stored.metadata() or {}):
                raise InputError("it is a safetensors file, but not one that lbmlearn wrote")
            weights = {key: stored.get_tensor(key) for key in stored.keys()}  # noqa: SIM118
        return json.loads(metadata[_KEY]), weights
    except (SafetensorError, OSError, json.JSONDecodeError) as error:
        raise InputError(f"it is cut off, damaged or not a safetensors file ({error})") from None


def _rebuild(card: Card, weights: dict[str, Tensor], network: nn.Module | None) -> Operator:
    operator = build_operator(card, network)
    is_pruned_alike = weights.keys() == operator.network.state_dict().keys()
    try:
        operator.network.load_state_dict(weights if is_pruned_alike else unpruned(weights))
    except RuntimeError as error:
        if network is None:
            raise InputError("its weights do not fit the architecture that it describes") from None
        given = type(network).__name__
        raise InputError(f"its weights do not fit the {given} that was given. {error}") from None
    _require_finite(weights)
    operator.set_card(card)
    return operator


def _require_finite(weights: dict[str, Tensor]) -> None:
    if not all(torch.isfinite(weight).all() for weight in weights.values()):
        raise InputError("its weights are not finite")
