"""The base class of every flow, their registry, and how a flow is built from its settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import BaseModel
from torch import Tensor

from lbmlearn.errors import InputError, validating
from lbmlearn.lbm.boundaries import Links, ghost_velocities
from lbmlearn.lbm.field import ComputedField, Field, Slabs, TensorField, planes_of, speed_of
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales, derive_scales
from lbmlearn.memory import require_memory
from lbmlearn.registry import Count, Positive, Registry

COPIES = 16
"""Of a flow's populations in float64: what work on whole fields in torch needs."""
FEWEST_COPIES = 0.5
"""What a compiled stepper in float32 needs at the least."""


@dataclass(frozen=True)
class Setup:
    """What a flow made of its input, for the user to check before it runs."""

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Where the flow may not be the one that was meant."""
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Boolean arrays `shape` by name, to be drawn in order: the fluid, the walls, then others."""


class Flow:
    """A flow problem. It holds no state: the solver passes populations `(*shape, q)` around."""

    name: ClassVar[str]
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    defaults: ClassVar[Mapping[str, float]]
    """Three of size, reynolds, speed and tau, in the order in which they fill a gap."""

    tolerance: float | None = None
    """For a steady flow: stop once the velocity changes less than this, relative to the speed."""
    period: float | None = None
    """For a flow that is driven to and fro: the steps of one cycle."""

    def __init__(self, lattice: Lattice, scales: Scales, steps: int | None = None) -> None:
        if lattice.d not in self.dimensions:
            raise InputError(f"flow={self.name} is not defined on lattice={lattice.name}")
        self.lattice = lattice
        self.scales = scales
        self.steps = steps or self.default_steps()
        self.require_memory(FEWEST_COPIES)

    @classmethod
    def default_scales(cls, options: Mapping[str, Any]) -> Mapping[str, float]:
        """`defaults`, unless they depend on the flow's own options."""
        return cls.defaults

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.scales.size,) * self.lattice.d

    @property
    def interval(self) -> int:
        """Steps between observations. It is even, so that a period-two mode cannot alias."""
        return max(10, 2 * math.ceil(self.steps / 1000))

    @cached_property
    def links(self) -> Links | None:
        """The boundaries. Without any, every edge is periodic."""
        return None

    @cached_property
    def fluid(self) -> Tensor:
        """Which cells hold fluid, `shape`."""
        return torch.ones(self.shape, dtype=torch.bool)

    @cached_property
    def interior(self) -> Tensor | None:
        """The fluid cells that touch no boundary, `shape`. None if there is no boundary."""
        if self.links is None:
            return None
        touched = self.links.targets // self.lattice.q
        return self.fluid.flatten().index_fill(0, touched, False).view(self.shape)

    @cached_property
    def ghosts(self) -> Links | None:
        """The velocities that a closure reads across the boundaries. None if there are none."""
        return self.links and ghost_velocities(self.lattice, self.fluid, self.links)

    @cached_property
    def force(self) -> Tensor | None:
        """The body force on a cell at a `drive` of 1: `(d,)` if uniform, or else `(*shape, d)`."""
        return None

    @cached_property
    def setup(self) -> Setup:
        """What to say and draw before a run. By default there is nothing."""
        return Setup()

    def only_sets_the_start(self, setting: str) -> bool:
        """Whether `setting`, the speed or an option, acts through `initial` alone, so that a
        restart cannot change it. Without a boundary or a force, all of them do."""
        return self.links is None and self.force is None

    def drive(self, time: int) -> float:
        """The factor on the force and on `links.driven` in the step that starts at `time`."""
        return 1.0

    def default_steps(self) -> int:
        raise NotImplementedError

    def initial(self) -> Tensor:
        """The populations at step 0, `(*shape, q)`."""
        return ComputedField(self.lattice, self.shape, self.initial_slabs).whole()

    def initial_slabs(self) -> Slabs:
        """The same in slabs, which spares a large grid a second copy: by default, fluid at rest."""
        for planes in planes_of(self.shape):
            rest = self.lattice.w.expand(*self.shape, -1)[planes]
            yield planes, self._forced(rest, -self.drive(0) / 2, planes)

    def initial_field(self) -> Field:
        """The state at step 0, from `initial` if a subclass has written that."""
        if type(self).initial is Flow.initial:
            return ComputedField(self.lattice, self.shape, self.initial_slabs)
        return TensorField(self.lattice, self.initial())

    def measured(self, f: Tensor, time: int) -> Tensor:
        """The state `f` at `time` with half of that step's force added.

        Its moments, and not those of `f`, are the density and the velocity of the fluid.
        """
        return self._forced(f, self.drive(time) / 2)

    def moments(self, field: Field, time: int) -> tuple[Tensor, Tensor]:
        """The density `(*shape, 1)` and the velocity `(*shape, d)` of the fluid at `time`."""
        rho, u = field.moments()
        return rho, u if self.force is None else u.addcdiv(
            self.force, rho, value=self.drive(time) / 2
        )

    def observe(self, f: Tensor) -> dict[str, float]:
        """The scalars to follow in time, from `measured` populations."""
        return self.observe_velocity(self.lattice.velocity(f))

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        """The same from the fluid's velocity, which spares a large grid a second copy."""
        return {"mean_speed": speed_of(u).mean().item()}

    def observations(self, field: Field, time: int) -> dict[str, float]:
        """Those of the state at `time`, from `observe` if a subclass has written that."""
        if type(self).observe is Flow.observe:
            return self.observe_velocity(self.moments(field, time)[1])
        return self.observe(self.measured(field.whole(), time))

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """The figures that a run's observations add up to."""
        return {name: values[-1].item() for name, values in series.items()}

    def require_memory(self, copies: float = COPIES) -> None:
        """Refuse a grid that is too large for so many copies of its populations in float64."""
        require_memory(copies * math.prod(self.shape) * self.lattice.q, self._too_large())

    def _forced(self, f: Tensor, share: float, planes: slice = slice(None)) -> Tensor:
        if self.force is None:
            return f
        force = self.force if self.force.ndim == 1 else self.force.expand(*self.shape, -1)[planes]
        return f + exact_difference(self.lattice, f, share * force.to(f))

    def _too_large(self) -> str:
        """What to blame if the grid does not fit in memory."""
        return f"flow.size={self.scales.size}"


FLOWS: Registry[Flow] = Registry("flow", __package__)


class _Common(BaseModel, extra="allow"):
    name: str
    size: Count | None = None
    reynolds: Positive | None = None
    speed: Positive | None = None
    steps: Count | None = None


def build_flow(
    spec: Mapping[str, Any],
    lattice: Lattice,
    tau: float | None = None,
    defaults: Mapping[str, float] | None = None,
    copies: float = COPIES,
) -> Flow:
    """The flow `spec["name"]`, from whichever of size, reynolds, speed and tau are known.

    `defaults` fill a gap before the flow's own do. The grid is refused unless the memory holds so
    many `copies` of its populations.
    """
    with validating("flow"):
        common = _Common(**spec)
    given = {"size": common.size, "reynolds": common.reynolds, "speed": common.speed, "tau": tau}
    options = {"name": common.name, **(common.model_extra or {})}
    scales = derive_scales(given, defaults or {}, FLOWS[common.name].default_scales(options))
    flow = FLOWS.build(options, lattice=lattice, scales=scales, steps=common.steps)
    flow.require_memory(copies)
    return flow
