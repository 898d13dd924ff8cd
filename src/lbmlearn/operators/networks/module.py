"""Any `torch.nn.Module` as the network of an operator."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.operators.networks.base import Network, linear

_ACTIVATIONS = {
    kind.__name__: kind
    for kind in (nn.ReLU, nn.Tanh, nn.SiLU, nn.GELU, nn.ELU, nn.Sigmoid, nn.Softplus, nn.Identity)
}


class WrappedModule(Network):
    """A user's module. A card describes linear layers and plain activations in a `Sequential` well
    enough to rebuild them. Of any other module it holds the name of the class alone."""

    name = "module"

    def __init__(self, spec: Mapping[str, Any], module: nn.Module | None) -> None:
        super().__init__()
        self.module = _rebuild(spec) if module is None else module

    def forward(self, x: Tensor) -> Tensor:
        """The module sees one batch axis, which is what most are written for."""
        return self.module(x.reshape(-1, x.shape[-1])).view(*x.shape[:-1], -1)

    @classmethod
    def describe(cls, module: nn.Module) -> dict[str, Any]:
        """The card's entry for `module`."""
        layers = [_layer(x) for x in (module if type(module) is nn.Sequential else [module])]
        if None in layers:
            return {"name": cls.name, "class": type(module).__qualname__}
        return {"name": cls.name, "layers": layers, "sequential": type(module) is nn.Sequential}


def _layer(layer: nn.Module) -> str | list[int] | None:
    if type(layer) is nn.Linear:
        return [layer.in_features, layer.out_features, layer.bias is not None]
    kind = type(layer)
    is_plain = kind in _ACTIVATIONS.values() and repr(layer) == repr(kind())
    return kind.__name__ if is_plain else None


def _rebuild(spec: Mapping[str, Any]) -> nn.Module:
    if "layers" not in spec:
        raise InputError(
            f"its network is an instance of {spec.get('class')}, which a file cannot rebuild. Give "
            "one, as in lbmlearn.load(path, network=...). The command line needs it registered"
        )
    try:
        layers = [
            _ACTIVATIONS[x]() if isinstance(x, str) else linear(x[0], x[1], bias=x[2])
            for x in spec["layers"]
        ]
        return nn.Sequential(*layers) if spec["sequential"] else layers[0]
    except (LookupError, TypeError, RuntimeError, ZeroDivisionError):
        raise InputError("the layers of its network are damaged") from None
