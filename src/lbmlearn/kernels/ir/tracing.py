"""Turn a torch function of one cell into a `Program`, by running it on symbols."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from lbmlearn.kernels.ir.graph import Graph, renumber
from lbmlearn.kernels.ir.program import Program
from lbmlearn.kernels.ir.symbols import NotCompilableError, Symbol, lift


def trace(
    function: Callable[..., Mapping[str, Tensor]],
    shapes: Mapping[str, tuple[int, ...]],
    parameters: list[Tensor] | None = None,
) -> Program:
    """The program of `function(**inputs)`, where each input is a batch of one, `(1, *shape)`.

    Weights become constants. But given a list of `parameters`, it appends each parameter and each
    tensor with a gradient that it reads, and their elements become the inputs "parameters".
    """
    graph = Graph()
    inputs = {name: _input(graph, name, (1, *shape)) for name, shape in shapes.items()}
    mode = nullcontext() if parameters is None else _live(graph, parameters)
    try:
        with torch.no_grad(), mode:
            outputs = function(**inputs)
    except NotCompilableError:
        raise
    except (TypeError, ValueError, AttributeError, RuntimeError, IndexError) as error:
        raise NotCompilableError(f"it cannot be traced ({error})") from error
    return graph.program({name: lift(graph, value).nodes() for name, value in outputs.items()})


def replay(program: Program, **inputs: Tensor) -> dict[str, Tensor]:
    """Inside a function that is being traced: the outputs of `program`, each `(1, n)`."""
    graph = next(value.graph for value in inputs.values() if isinstance(value, Symbol))
    numbers = graph.inline(program, {name: lift(graph, x).nodes() for name, x in inputs.items()})
    outputs = renumber(program.outputs, numbers)
    return {name: Symbol.of(graph, [group]) for name, group in outputs.items()}


class Substituting(TorchFunctionMode):
    """Hands every torch function `substitute(x)` for each tensor `x`."""

    def __init__(self, substitute: Callable[[Tensor], Tensor]) -> None:
        self.substitute = substitute

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        args, kwargs = tree_map_only(Tensor, self.substitute, (args, kwargs or {}))
        return function(*args, **kwargs)


def _live(graph: Graph, parameters: list[Tensor]) -> Substituting:
    symbols: dict[int, Symbol] = {}

    def symbol(parameter: Tensor) -> Tensor:
        if not (isinstance(parameter, nn.Parameter) or parameter.requires_grad):
            return parameter
        if id(parameter) not in symbols:
            parameters.append(parameter)
            symbols[id(parameter)] = _input(graph, "parameters", parameter.shape)
        return symbols[id(parameter)]

    return Substituting(symbol)


def _input(graph: Graph, name: str, shape: tuple[int, ...]) -> Symbol:
    numbers = torch.tensor(graph.input(name, torch.Size(shape).numel()))
    return Symbol.of(graph, numbers.view(shape))
