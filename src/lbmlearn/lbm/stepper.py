"""A stepper holds the state of a flow and advances it. The one in torch is the reference."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.field import (
    Field,
    Precision,
    Slabs,
    TensorField,
    from_storage,
    planes_of,
    to_storage,
)
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.step import in_blocks, step

Progress = Callable[[int], object]
"""Is told how many more steps have been taken."""


class Stepper(Field):
    """An engine, bound to a flow and a collision. As a `Field` it is the present state."""

    engine: str

    def __init__(self, flow: Flow, collide: Collide | None, dtype: Precision) -> None:
        super().__init__(flow.lattice, flow.shape, dtype)
        self.flow, self.collide = flow, collide

    @property
    @abstractmethod
    def time(self) -> int | None:
        """The step of the present state. None if an interruption has left no whole state."""

    @abstractmethod
    def load(self, field: Field, time: int = 0) -> None:
        """Take `field` as the state at `time`. It must stay as it is: a blow-up may need it."""

    @abstractmethod
    def run(self, steps: int, progress: Progress = int) -> int:
        """Take `steps` steps, or as many as leave the state physical. Returns their number."""

    def remember(self, field: Field) -> None:
        """`field` is a copy of the present state, so the one that was loaded may go."""

    @torch.no_grad()
    def exchange(self) -> Tensor | None:
        """The momentum `(*shape, d)` that the collision's wall term gives the present state."""
        collision, drive = self.collide, self.flow.drive(self.time or 0)
        if not (isinstance(collision, Collision) and collision.has_wall_term and self.flow.links):
            return None
        u = self.moments()[1].to(next(collision.buffers()).device)
        added = collision.at_walls(u, self.flow.surroundings(collision), collision.tau, drive)
        return added.cpu() @ self.lattice.c

    def advance(self, f: Tensor, steps: int, time: int = 0) -> tuple[Tensor, int]:
        """The last physical state within `steps` steps of `f`, the state at `time`, and how many
        steps led to it."""
        if f.shape != (shape := (*self.shape, self.lattice.q)):
            raise ValueError(f"expected populations of shape {shape}, got {tuple(f.shape)}")
        self.load(TensorField(self.lattice, f), time)
        done = self.run(steps)
        return self.whole().to(f.device), done


class TorchStepper(Stepper):
    """The reference engine. It runs any collision on any device.

    In float32 it rounds each state as that would store it, and still computes in float64.
    """

    engine = "torch"
    collide: Collide

    def __init__(self, flow: Flow, collide: Collide, dtype: Precision = "float64") -> None:
        super().__init__(flow, collide, dtype)
        flow.require_memory()
        self._state: tuple[Tensor, int | None] = torch.empty(0), None

    @property
    def time(self) -> int | None:
        return self._state[1]

    def load(self, field: Field, time: int = 0) -> None:
        self._state = self._rounded(field.whole()), time

    @torch.no_grad()
    def run(self, steps: int, progress: Progress = int) -> int:
        f, first = self._state
        assert first is not None
        for done in range(steps):
            f = self._rounded(self._step(f, first + done))
            if not self.lattice.is_physical(f):
                return done
            self._state = f, first + done + 1
            progress(1)
        return steps

    def stored(self) -> Slabs:
        for planes in planes_of(self.shape):
            yield planes, to_storage(self.lattice, self.whole()[planes].cpu(), self.dtype)

    def whole(self) -> Tensor:
        return self._state[0]

    def _step(self, f: Tensor, time: int) -> Tensor:
        local = f.is_cpu and not getattr(self.collide, "reach", 0)
        collide = functools.partial(in_blocks, self.collide) if local else self.collide
        return step(self.flow, collide, f, time)

    def _rounded(self, f: Tensor) -> Tensor:
        if self.dtype == "float64":
            return f
        return from_storage(self.lattice, to_storage(self.lattice, f, self.dtype), self.dtype)
