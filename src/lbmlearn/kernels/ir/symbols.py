"""Tensors whose elements are the numbers of nodes. Computing with them grows a `Graph`.

Whatever only moves elements about (indexing, `cat`, `view`) runs on those numbers in torch itself,
so shapes, views and writes in place behave as they do on values. The rest follows `_RULES`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from lbmlearn.errors import InputError
from lbmlearn.kernels.ir.graph import Graph
from lbmlearn.kernels.ir.program import Op
from lbmlearn.operators.activations import ACTIVATIONS
from lbmlearn.operators.convolutions import by_products

Dims = int | tuple[int, ...] | None


class NotCompilableError(InputError):
    """There is no compiled path for this module. The message says what stands in the way."""


class Symbol(Tensor):
    graph: Graph
    numbers: Tensor
    """The nodes' numbers, as a plain tensor on the same memory."""

    @staticmethod
    def of(graph: Graph, numbers: Any) -> "Symbol":
        plain = torch.as_tensor(numbers, dtype=torch.float64)
        symbol = plain.as_subclass(Symbol)
        symbol.graph, symbol.numbers = graph, plain
        return symbol

    def nodes(self) -> list[int]:
        return self.numbers.flatten().long().tolist()

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        attribute = function.__name__ == "__get__"
        name = (function.__self__ if attribute else function).__name__
        kwargs = dict(kwargs or {})
        in_place = kwargs.pop("inplace", False) or (name[-1] == "_" and name[0] != "_")
        name = name.strip("_")
        if name in _MOVES:
            return _move(function, args, kwargs)
        if function is Tensor.where:
            args = (args[1], args[0], *args[2:])
        if name not in _RULES:
            raise NotCompilableError(f"it uses the torch operation {name!r}")
        result = _RULES[name](*args, **kwargs)
        return _move(Tensor.copy_, (args[0], result), {}) if in_place else result


def lift(graph: Graph, value: Any) -> Symbol:
    """A number or a tensor as constants."""
    if isinstance(value, Symbol):
        return value
    values = torch.as_tensor(value, dtype=torch.float64, device="cpu").detach()
    return _shaped(graph, list(map(graph.constant, values.flatten().tolist())), values.shape)


def _shaped(graph: Graph, nodes: list[int], shape: Sequence[int]) -> Symbol:
    return Symbol.of(graph, torch.tensor(nodes, dtype=torch.float64).view(tuple(shape)))


def _graph(values: Any) -> Graph:
    return next(value.graph for value in tree_leaves(values) if isinstance(value, Symbol))


def _move(function: Any, args: Any, kwargs: Any) -> Any:
    graph = _graph((args, kwargs))
    if function.__name__ in ("__setitem__", "copy_"):
        if not isinstance(args[0], Symbol):
            raise NotCompilableError("it writes into a tensor that is not made from its input")
        args = (*args[:-1], lift(graph, args[-1]))

    def numbers(x: Tensor) -> Tensor:
        is_index = not isinstance(x, Symbol) and not x.is_floating_point()
        return x.cpu() if is_index else lift(graph, x).numbers

    args, kwargs = tree_map_only(Tensor, numbers, (args, kwargs))
    return tree_map_only(Tensor, functools.partial(Symbol.of, graph), function(*args, **kwargs))


def _each(build: Callable[..., int], *values: Any) -> Symbol:
    """`build(graph, *nodes)` for every element, after broadcasting."""
    graph = _graph(values)
    operands = torch.broadcast_tensors(*(lift(graph, value).numbers for value in values))
    columns = (operand.flatten().long().tolist() for operand in operands)
    nodes = [build(graph, *row) for row in zip(*columns, strict=True)]
    return _shaped(graph, nodes, operands[0].shape)


def _apply(op: Op) -> Callable[..., Symbol]:
    return functools.partial(_each, lambda graph, *nodes: graph.apply(op, *nodes))


def _add(a: Any, b: Any, alpha: float = 1.0) -> Symbol:
    return _each(lambda graph, x, y: graph.sum([(1.0, x), (alpha, y)]), a, b)


def _div(a: Any, b: Any) -> Symbol:
    return _apply("mul")(a, lift(_graph((a, b)), b).reciprocal())


def _reduce(op: Op, x: Symbol, dim: Dims = None, keepdim: bool = False) -> Symbol:
    dims = range(x.ndim) if dim is None else [dim] if isinstance(dim, int) else dim
    shape = x.numbers.sum(tuple(dims), keepdim).shape
    rows = x.numbers.movedim(tuple(dims), tuple(range(-len(dims), 0))).reshape(shape.numel(), -1)

    def combine(row: list[int]) -> int:
        if op == "sum":
            return x.graph.sum((1.0, node) for node in row)
        return functools.reduce(functools.partial(x.graph.apply, op), row)

    return _shaped(x.graph, list(map(combine, rows.long().tolist())), shape)


def _mean(x: Tensor, dim: Dims = None, keepdim: bool = False) -> Tensor:
    total = x.sum(dim, keepdim)
    return total * (total.numel() / x.numel())


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    if b.ndim == 1:
        return (a * b).sum(-1)
    if a.ndim == 1:
        return (a[None] @ b).squeeze(-2)
    if not isinstance(a, Symbol):
        return (b.mT @ a.mT).mT
    if isinstance(b, Symbol) or b.ndim > 2:
        return (a[..., None] * b[..., None, :, :]).sum(-2)
    matrix, rows = b.detach().cpu().double().numpy(), a.numbers.flatten(0, -2).long().tolist()
    nodes = [node for row in rows for node in a.graph.times(row, matrix)]
    return _shaped(a.graph, nodes, (*a.shape[:-1], b.shape[1]))


def _pow(x: Tensor, exponent: Any) -> Tensor:
    if not isinstance(exponent, int | float) or 2 * exponent % 1:
        raise NotCompilableError("it uses a power that is not a multiple of 1/2")
    factors = [x] * int(abs(exponent)) + ([x.sqrt()] if exponent % 1 else [])
    power = math.prod(factors, start=torch.ones_like(x))
    return 1 / power if exponent < 0 else power


def _clamp(x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    x = x if min is None else x.clamp_min(min)
    return x if max is None else x.clamp_max(max)


def _log1p(x: Tensor) -> Tensor:
    """`log(1 + x)`, less the error of rounding `1 + x`. The clamp stops that error's two
    differences from being merged into one sum, in which it would be lost."""
    rounded = 1 + x
    return rounded.log() - ((rounded - 1).clamp_min(-1) - x) / rounded


def _dropout(x: Tensor, p: float = 0.5, training: bool = True) -> Tensor:
    if training and p:
        raise NotCompilableError("it drops units at random, as it is not in eval mode")
    return x


def _branch(_: Tensor) -> bool:
    raise NotCompilableError("it branches on the populations")


_MOVES = frozenset(
    {"shape", "ndim", "dtype", "device", "is_cpu", "size", "dim", "numel", "len", "requires_grad"}
    | {"is_floating_point", "getitem", "setitem", "copy", "clone", "contiguous", "cat", "stack"}
    | {"narrow", "select", "index_select", "gather", "split", "chunk", "unbind", "diagonal"}
    | {"view", "view_as", "reshape", "flatten", "unflatten", "squeeze", "unsqueeze", "roll"}
    | {"T", "mT", "transpose", "permute", "movedim", "flip", "expand", "expand_as", "repeat"}
)
_RULES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "sub": lambda a, b: _add(a, b, -1.0),
    "rsub": lambda a, b: _add(b, a, -1.0),
    "neg": lambda x: x * -1,
    "mul": _apply("mul"),
    "div": _div,
    "rdiv": lambda a, b: _div(b, a),
    "reciprocal": _apply("reciprocal"),
    "pow": _pow,
    "square": lambda x: x * x,
    "sqrt": _apply("sqrt"),
    "rsqrt": lambda x: 1 / x.sqrt(),
    "exp": _apply("exp"),
    "log": _apply("log"),
    "log1p": _log1p,
    "matmul": _matmul,
    "linear": lambda x, weight, bias=None: x @ weight.T + (0 if bias is None else bias),
    "sum": functools.partial(_reduce, "sum"),
    "prod": functools.partial(_reduce, "mul"),
    "amax": functools.partial(_reduce, "max"),
    "amin": functools.partial(_reduce, "min"),
    "mean": _mean,
    "maximum": _apply("max"),
    "minimum": _apply("min"),
    "clamp_min": _apply("max"),
    "clamp_max": _apply("min"),
    "clamp": _clamp,
    "where": _apply("where"),
    "gt": lambda a, b: _apply("where")(a - b, 1.0, 0.0),
    "lt": lambda a, b: _apply("where")(b - a, 1.0, 0.0),
    "abs": lambda x: x.maximum(-x),
    **dict.fromkeys(("conv2d", "conv3d"), by_products),
    "dropout": _dropout,
    **{name: activation.formula for name, activation in ACTIVATIONS.items()},
    "zeros_like": lambda x: x * 0,
    "empty_like": lambda x: x * 0,
    "ones_like": lambda x: x * 0 + 1,
    "to": lambda x, *_, **__: x if isinstance(x, Symbol) else x.cpu().double(),
    "cpu": lambda x: x,
    "double": lambda x: x,
    "bool": _branch,
    "item": _branch,
}
