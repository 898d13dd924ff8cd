"""Turn a torch collision into a `Program` by running it on symbols.

A symbol is an affine function of registers, stored as a tensor whose batch axis counts those
registers. A linear torch operation therefore acts on it as on any batch, and any chain of them
(permutations, whitening, a layer, a projection, a mean) folds into one matrix at no cost.
Instructions are emitted only where something nonlinear needs its operands.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.kernels.program import Affine, Function, Map, Program
from lbmlearn.lbm.collisions import Collide

_ONE = -1  # the register that a symbol's constant term multiplies


def trace(collide: Collide, q: int) -> Program:
    """The program that computes `collide` for one cell, with today's weights as constants."""
    with torch.no_grad():
        return trace_with_gradients(collide, q)[0]


def trace_with_gradients(collide: Collide, q: int) -> tuple[Program, list[Tensor]]:
    """Also the bias and matrix of each `Affine`, side by side, as functions of the weights."""
    tape = _Tape(q)
    try:
        outputs = tape.store(collide(tape.read(torch.arange(q))))  # type: ignore[arg-type]
    except (TypeError, AttributeError, RuntimeError, IndexError) as error:
        raise NotCompilableError(f"it cannot be traced ({error})") from error
    return Program(tuple(tape.instructions), outputs.numpy()), tape.tables


class _Tape:
    """The instructions emitted so far."""

    def __init__(self, q: int) -> None:
        self.instructions: list[Affine | Map] = []
        self.tables: list[Tensor] = []
        self.size = q

    def read(self, registers: Tensor) -> Symbol:
        used = registers.unique()
        return Symbol(self, used, (used.view(-1, *[1] * registers.ndim) == registers).double())

    def lift(self, value: Any, like: Symbol) -> Symbol:
        if isinstance(value, Symbol):
            return value
        constant = torch.as_tensor(value, dtype=torch.float64, device="cpu")
        terms = constant.reshape((1,) * (like.ndim - constant.ndim) + constant.shape)
        return Symbol(self, torch.tensor([_ONE]), terms)

    def emit(self, instruction: Affine | Map) -> Tensor:
        self.instructions.append(instruction)
        self.size += len(instruction)
        return torch.arange(instruction.start, self.size)

    def store(self, symbol: Any) -> Tensor:
        """Give each element of `symbol` a register, which the symbol reads from now on."""
        names, rows = symbol.registers.numpy(), symbol.terms.reshape(len(symbol.terms), -1).T
        variable, learned = names != _ONE, rows.requires_grad
        stored = torch.empty(len(rows), dtype=torch.long)
        by_inputs = defaultdict(list)
        for index, row in enumerate(rows.detach().numpy()):
            used = np.flatnonzero((row != 0) | learned)  # a weight of zero has a gradient too
            if len(used) == 1 and row[used[0]] == 1 and variable[used[0]] and not learned:
                stored[index] = int(names[used[0]])
            else:
                by_inputs[tuple(used[variable[used]])].append(index)
        for inputs, members in by_inputs.items():
            block, columns = rows[members], list(inputs)
            self.tables.append(torch.column_stack([block[:, ~variable].sum(1), block[:, columns]]))
            table = self.tables[-1].detach().numpy()
            affine = Affine(self.size, names[columns], table[:, 1:], table[:, 0])
            stored[members] = self.emit(affine)
        stored = stored.view(symbol.shape[1:])
        vars(symbol).update(vars(self.read(stored)))
        return stored


def _operator(name: str, swap: bool = False) -> Callable[..., Any]:
    return lambda *operands: _call(name, *(reversed(operands) if swap else operands))


class Symbol:
    """Stands for a batch of tensors: `sum_k terms[k] * r[registers[k]]`."""

    dtype = torch.float64
    device = torch.device("cpu")

    def __init__(self, tape: _Tape, registers: Tensor, terms: Tensor) -> None:
        self.tape, self.registers, self.terms = tape, registers, terms

    @property
    def shape(self) -> torch.Size:
        return torch.Size((1, *self.terms.shape[1:]))

    @property
    def ndim(self) -> int:
        return self.terms.ndim

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        return _call(function.__name__.strip("_"), *args, **(kwargs or {}))

    def __getattr__(self, name: str) -> Callable[..., Symbol]:
        if name.startswith("_"):
            raise AttributeError(name)
        return functools.partial(_call, name, self)

    def __bool__(self) -> bool:
        raise NotCompilableError("it branches on the populations")

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __neg__, __pow__ = _operator("neg"), _operator("pow")
    __matmul__, __getitem__ = _operator("matmul"), _operator("__getitem__")


def _call(name: str, *args: Any, **kwargs: Any) -> Symbol:
    if name in _LINEAR:
        return _linear(name, *args, **kwargs)
    if name not in _RULES:
        raise NotCompilableError(f"it uses the torch operation {name!r}")
    return _RULES[name](*args, **kwargs)


def _linear(name: str, x: Any, *args: Any, **kwargs: Any) -> Symbol:
    if not isinstance(x, Symbol) or any(isinstance(arg, Symbol) for arg in args):
        raise NotCompilableError(f"it uses {name!r} with a second operand that is not constant")
    args = tuple(arg.cpu() if isinstance(arg, Tensor) else arg for arg in args)
    # One spare row tells the batch axis from any other axis of the same length.
    terms = getattr(torch.cat([x.terms, x.terms[:1]]), name)(*args, **kwargs)
    if terms.shape[:1] != (len(x.terms) + 1,):
        raise NotCompilableError(f"it uses {name!r} across cells")
    return Symbol(x.tape, x.registers, terms[:-1])


def _symbols(values: Sequence[Any]) -> list[Symbol]:
    like = next(value for value in values if isinstance(value, Symbol))
    return [like.tape.lift(value, like) for value in values]


def _combine(join: Callable[[list[Tensor]], Tensor], values: Sequence[Any]) -> Symbol:
    """Apply a function that is linear in all of `values` at once."""
    symbols = _symbols(values)
    registers = torch.cat([x.registers for x in symbols]).unique()
    aligned = [
        x.terms.new_zeros(len(registers), *x.shape[1:]).index_copy(
            0, torch.searchsorted(registers, x.registers), x.terms
        )
        for x in symbols
    ]
    return Symbol(symbols[0].tape, registers, join(aligned))


def _map(function: Function, *values: Any) -> Symbol:
    symbols = _symbols(values)
    tape = symbols[0].tape
    operands = torch.broadcast_tensors(*map(tape.store, symbols))
    results = tape.emit(Map(tape.size, function, np.stack([x.flatten() for x in operands])))
    return tape.read(results.view(operands[0].shape))


def _mul(a: Any, b: Any) -> Symbol:
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return _map("mul", a, b)
    x, factor = _symbols((a, b) if isinstance(a, Symbol) else (b, a))
    return Symbol(x.tape, x.registers, x.terms * factor.terms)


def _pow(x: Symbol, exponent: Any) -> Symbol:
    if not isinstance(exponent, int) or exponent < 1:
        raise NotCompilableError("it uses a power that is not a positive integer")
    return functools.reduce(_mul, [x] * exponent)


def _extreme(function: Function, x: Symbol, dim: int, keepdim: bool = False) -> Symbol:
    x.tape.store(x)
    parts = [x.narrow(dim, i, 1) for i in range(x.shape[dim])]
    result = functools.reduce(functools.partial(_map, function), parts)
    return result if keepdim else result.squeeze(dim)


def _softmax(x: Symbol, dim: int) -> Symbol:
    exponentials = (x - x.amax(dim, keepdim=True)).exp()
    return exponentials * (1 / exponentials.sum(dim, keepdim=True))


def _log1p(x: Symbol) -> Symbol:
    """`log(1 + x)`, less the error of rounding `1 + x`. Storing a value is what rounds it."""
    x.tape.store(x)
    rounded = 1 + x
    log, seen = rounded.log(), rounded - 1
    x.tape.store(seen)
    return log - (seen - x) / rounded


_LINEAR = frozenset(
    {"__getitem__", "matmul", "neg", "sum", "mean", "narrow", "clone", "contiguous"}
    | {"flatten", "unflatten", "squeeze", "unsqueeze", "transpose"}
)
_RULES: dict[str, Callable[..., Symbol]] = {
    "add": lambda a, b: _combine(lambda x: x[0] + x[1], (a, b)),
    "sub": lambda a, b: _combine(lambda x: x[0] - x[1], (a, b)),
    "cat": lambda values, dim: _combine(lambda x: torch.cat(x, dim), values),
    "stack": lambda values, dim: _combine(lambda x: torch.stack(x, dim), values),
    "linear": lambda x, weight, bias=None: x @ weight.T + (0 if bias is None else bias),
    "zeros_like": lambda x: x * 0,
    "mul": _mul,
    "div": lambda a, b: _map("div", a, b) if isinstance(b, Symbol) else a * (1 / b),
    "pow": _pow,
    "square": lambda x: x * x,
    "sqrt": functools.partial(_map, "sqrt"),
    "exp": functools.partial(_map, "exp"),
    "log": functools.partial(_map, "log"),
    "log1p": _log1p,
    "maximum": functools.partial(_map, "max"),
    "minimum": functools.partial(_map, "min"),
    "clamp_min": functools.partial(_map, "max"),
    "clamp_max": functools.partial(_map, "min"),
    "amax": functools.partial(_extreme, "max"),
    "amin": functools.partial(_extreme, "min"),
    "relu": lambda x, inplace=False: x.clamp_min(0),
    "abs": lambda x: 2 * x.relu() - x,
    "sigmoid": lambda x: 1 / (1 + (-x).exp()),
    "silu": lambda x, inplace=False: x * x.sigmoid(),
    "tanh": lambda x: 2 * (2 * x).sigmoid() - 1,
    "softmax": _softmax,
}
