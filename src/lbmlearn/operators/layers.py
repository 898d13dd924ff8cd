"""A user's `Sequential` as plain data, from which it is rebuilt without importing anything.

A layer is the name of its class, or a mapping of that `class` and its arguments. A `Linear` is the
list of its inputs, its outputs and whether it has a bias.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.files import plain_data
from lbmlearn.memory import require_memory
from lbmlearn.operators.activations import ACTIVATIONS

_CONVOLUTION = (
    *("in_channels", "out_channels", "kernel_size", "stride", "padding", "dilation", "groups"),
    *("bias", "padding_mode"),
)
_ARGUMENTS: dict[Any, tuple[str, ...]] = {
    nn.Identity: (),
    nn.Dropout: ("p",),
    **dict.fromkeys((nn.Conv2d, nn.Conv3d), _CONVOLUTION),
    **{activation.layer: activation.options for activation in ACTIVATIONS.values()},
}
_CLASSES = {layer.__name__: layer for layer in _ARGUMENTS}


def describe(module: nn.Module) -> dict[str, Any]:
    """The `layers` of `module` or, if any of them cannot be rebuilt, the name of its `class`."""
    is_sequential = type(module) is nn.Sequential
    children: Mapping[str, Any] = module._modules if is_sequential else {"0": module}
    layers = [_describe_layer(layer) for layer in children.values()]
    if None in layers:
        return {"class": type(module).__qualname__}
    is_numbered = list(children) == [str(n) for n in range(len(layers))]
    names = {} if is_numbered else {"names": list(children)}
    return {"layers": layers, "sequential": is_sequential, **names}


def rebuild(description: Mapping[str, Any]) -> nn.Module:
    """The module that `describe` saw, with new weights."""
    if "layers" not in description:
        raise InputError(
            f"its network is an instance of {description.get('class')}, which a file cannot "
            "rebuild. Give one, as in lbmlearn.load(path, network=...). The command line needs it "
            "registered"
        )
    try:
        layers = [_rebuild_layer(layer) for layer in description["layers"]]
        names = description.get("names") or map(str, range(len(layers)))
        named = OrderedDict(zip(names, layers, strict=True))
        return nn.Sequential(named) if description["sequential"] else layers[0]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RuntimeError):
        raise InputError("the layers of its network are damaged") from None


def unpruned(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """A state dict in which each pair `NAME_orig` and `NAME_mask`, as torch's pruning leaves it,
    has become its product `NAME`."""
    plain = dict(state)
    for name in (key.removesuffix("_orig") for key in state if key.endswith("_orig")):
        if f"{name}_mask" in state:
            plain[name] = torch.mul(plain.pop(f"{name}_orig"), plain.pop(f"{name}_mask"))
    return plain


def _describe_layer(layer: Any) -> Any:
    kind = type(layer)
    if kind is nn.Sequential:
        return inner if "layers" in (inner := describe(layer)) else None
    if unpruned(layer.state_dict()).keys() - {"weight", "bias"}:  # as under weight_norm
        return None
    if kind is nn.Linear:
        return [layer.in_features, layer.out_features, layer.bias is not None]
    if kind not in _ARGUMENTS:
        return None
    arguments = {name: getattr(layer, name) for name in _ARGUMENTS[kind]}
    if "bias" in arguments:
        arguments["bias"] = layer.bias is not None
    return {"class": kind.__name__, **plain_data(arguments)} if arguments else kind.__name__


def _rebuild_layer(layer: Any) -> nn.Module:
    if isinstance(layer, list):
        inputs, outputs, bias = layer
        return _within_memory(partial(nn.Linear, inputs, outputs, bias))
    arguments = {"class": layer} if isinstance(layer, str) else dict(layer)
    if "layers" in arguments:
        return rebuild(arguments)
    tuples = {name: tuple(x) for name, x in arguments.items() if isinstance(x, list)}
    return _within_memory(partial(_CLASSES[arguments.pop("class")], **arguments | tuples))


def _within_memory(make: Callable[[], nn.Module]) -> nn.Module:
    with torch.device("meta"):
        weights = sum(weight.numel() for weight in make().parameters())
    require_memory(8 * weights, f"a network layer of {weights} weights")
    return make()
