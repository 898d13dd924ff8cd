"""The base class of every flow, and their registry."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.lbm.block import eroded
from lbmlearn.lbm.boundaries import Links, closed_axes, ghost_velocities
from lbmlearn.lbm.boundaries.wall_cells import WallCells
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.domain import BoundedDomain, Domain, PeriodicDomain
from lbmlearn.lbm.field import ComputedField, Field, Slabs, TensorField, planes_of, speed_of
from lbmlearn.lbm.forcing import Feedback, Forcing
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.surroundings import Surroundings
from lbmlearn.memory import require_memory
from lbmlearn.registry import Registry

COPIES = 16
"""The copies of a flow's populations, in float64, that work on whole fields in torch needs."""
FEWEST_COPIES = 0.5
"""What a compiled stepper in float32 needs at the least."""
KINDS = frozenset({"periodic", "walls", "lids", "inlets", "sharp bodies", "curved bodies"})
"""What a flow can confront a closure with."""
Solver = Literal["lbm", "spectral"]
_SNAPSHOTS_PER_CROSSING = {2: 41, 3: 6}  # by dimension
_HORIZON = 10  # crossings
_FORCE_TOLERANCE = 0.2  # by which the grid alone may change the size of a force field


@dataclass(frozen=True)
class Setup:
    """What a flow made of its input, for the user to check before it runs."""

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Where the flow may not be the one that was meant."""
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Boolean arrays `shape` by name, to be drawn in order: the fluid, the walls, then others."""


class Flow:
    """A flow problem. It holds no state: the solver passes populations `(*shape, q)` around.

    Args:
        lattice: The velocities and weights.
        scales: The `size`, `speed` and `tau`, with the `nu` and `reynolds` that follow.
        steps: How long a run is, by default `default_steps()`.
    """

    name: ClassVar[str]
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    defaults: ClassVar[Mapping[str, float]]
    """Three of `size`, `reynolds`, `speed` and `tau`, in the order in which they fill a gap."""

    tolerance: float | None = None
    """The change of the velocity, over the speed, below which a steady flow stops."""
    period: float | None = None
    """The steps of one cycle, if the flow is driven to and fro."""
    averaged: ClassVar[tuple[str, ...]] = ()
    """The observations that are the mean of two steps in a row, as a force on a body must be."""
    keeps_reynolds: ClassVar[bool] = False
    """Whether its default Reynolds number defines it, and so picks the tau of an operator that was
    trained over a range, as a stated one does."""
    solver: ClassVar[Solver] = "lbm"
    """What makes its references by default."""

    _options: dict[str, Any]

    def __new__(cls, *_: Any, **arguments: Any) -> Self:
        """A flow keeps the options that it was built with, for `refined` to build it again."""
        flow, common = super().__new__(cls), ("lattice", "scales", "steps")
        flow._options = {name: x for name, x in arguments.items() if name not in common}
        return flow

    def __init__(self, lattice: Lattice, scales: Scales, steps: int | None = None) -> None:
        if lattice.d not in self.dimensions:
            raise InputError(f"flow={self.name} is not defined on lattice={lattice.name}")
        self.lattice = lattice
        self.scales = scales
        self.steps = steps or self.default_steps()
        self.require_memory(FEWEST_COPIES)

    @classmethod
    def default_scales(cls, options: Mapping[str, Any]) -> Mapping[str, float]:
        """`defaults`, unless they depend on the flow's own options or on `options["lattice"]`."""
        return cls.defaults

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.scales.size,) * self.lattice.d

    @property
    def interval(self) -> int:
        """Steps between observations. It is even: `solver.period_two` looks between them."""
        return max(10, 2 * math.ceil(self.steps / 1000))

    @property
    def crossing(self) -> float:
        """The steps in which `speed` covers `size`."""
        return self.scales.size / self.scales.speed

    @property
    def time_unit(self) -> float:
        """The steps in the literature's unit of time, for which a periodic box is 2 pi wide."""
        return self.crossing / (2 * math.pi)

    @property
    def snapshot_interval(self) -> int:
        """The steps between two snapshots of a closure's reference."""
        return 2 * max(1, round(self.crossing / _SNAPSHOTS_PER_CROSSING[self.lattice.d] / 2))

    @property
    def spin_up(self) -> int:
        """The steps that its artificial start takes to pass. A closure learns from later ones."""
        return 0

    @property
    def is_stationary(self) -> bool:
        """Whether it may go on changing after its `spin_up`, with statistics that no longer do."""
        return False

    @property
    def horizon(self) -> int:
        """The most steps after the spin-up for which a reference is followed, by default."""
        return round(_HORIZON * self.crossing)

    @cached_property
    def links(self) -> Links | None:
        """The boundaries, as `Links`. By default None, and every edge is periodic."""
        return None

    @cached_property
    def fluid(self) -> Tensor:
        """The cells that hold fluid, as booleans of the flow's `shape`."""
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

    @property
    def closed(self) -> tuple[int, ...]:
        """The axes that end on a boundary. Any other is periodic."""
        return closed_axes(self.lattice, self.fluid, self.links) if self.links else ()

    @property
    def is_periodic_cube(self) -> bool:
        """Whether its grid is a square or a cube with no boundary, and so has Fourier modes."""
        return self.links is None and len(set(self.shape)) == 1

    @cached_property
    def domain(self) -> Domain:
        """The derivatives on this grid, and what it holds of a finer one."""
        if not self.is_periodic_cube:
            return BoundedDomain(self.fluid, self.closed, self.ghosts)
        # A formula may put cell n at n or at n + 1/2. The same one on a finer grid tells which.
        ours, theirs = (flow._pattern() for flow in (self, self.refined(2)))
        domains = (PeriodicDomain(self.shape[0], self.lattice.d, origin) for origin in (0, 0.5))
        return min(domains, key=lambda domain: (domain.restrict(theirs) - ours).norm().item())

    @cached_property
    def force(self) -> Tensor | None:
        """The body force on a cell at a `drive` of 1: `(d,)` if uniform, or else `(*shape, d)`."""
        return None

    @cached_property
    def feedback(self) -> Feedback | None:
        """A further force, such as a drag: from a cell's velocity to the force on its unit mass."""
        return None

    @cached_property
    def forcing(self) -> Forcing | None:
        """The `force` and the `feedback` together, as the engines apply them."""
        if self.force is None and self.feedback is None:
            return None
        field = 0 * self.lattice.c[0] if self.force is None else self.force
        return Forcing(self.lattice, field, self.feedback)

    @cached_property
    def setup(self) -> Setup:
        """What to say and draw before a run. By default there is nothing."""
        return Setup()

    def only_sets_the_start(self, setting: str) -> bool:
        """Whether `setting`, the speed or an option, acts through `initial` alone, so that a
        restart cannot change it. Without a boundary or a force, all of them do."""
        return self.links is None and self.forcing is None

    def drive(self, time: float) -> float:
        """The factor on the force and on `links.driven` in the step that starts at `time`."""
        return 1.0

    @property
    def is_driven(self) -> bool:
        """Whether a force, a moving wall or an inlet feeds it."""
        return self.force is not None or bool(self.links and self.links.velocities is not None)

    @cached_property
    def kinds(self) -> frozenset[str]:
        """The `KINDS` that this flow has. Solid cells count as bodies only in a driven flow."""
        if self.links is None:
            return frozenset({"periodic"})
        terms = (self.links.weights != 0).sum(1)  # 1 for a wall, 2 if curved, more at an outlet
        is_open, has_body = bool((terms > 2).any()), self.is_driven and not self.fluid.all()
        found = {
            "inlets": is_open,
            "lids": self.links.velocities is not None and not is_open,
            "curved bodies" if (terms == 2).any() else "sharp bodies": has_body,
        }
        return frozenset({"walls", *(kind for kind, is_there in found.items() if is_there)})

    def surroundings(self, collision: Collision) -> Surroundings:
        """The boundaries, in the form in which `collision` reads them."""
        key = collision.reads_ghosts, collision.clearance, collision.has_wall_term
        if key not in (known := vars(self).setdefault("_surroundings", {})):
            known[key] = self._list_surroundings(*key)
        return known[key]

    def refined(self, factor: float) -> Self:
        """A flow at the same Mach and Reynolds numbers, with `factor` times the cells along a side
        and `factor` times the steps.

        It is built from the same options on the finer `scales`, and follows this flow's `drive`.
        """
        if factor == 1:
            return self
        size, speed, tau = self.scales.size, self.scales.speed, self.scales.tau
        scales = Scales(round(factor * size), speed, 0.5 + factor * (tau - 0.5))
        fine = self._on_grid(scales, round(factor * self.steps))
        fine.require_memory()
        if fine.shape != (shape := tuple(round(factor * length) for length in self.shape)):
            raise InputError(
                f"flow={self.name} cannot be refined at flow.size={size}: {factor:g} times finer, "
                f"its grid is {fine.shape} and not {shape}. Choose a size that it divides evenly"
            )
        fine.period = self.period and factor * self.period
        vars(fine)["drive"] = lambda time: self.drive(time / factor)
        if feedback := self.feedback:
            vars(fine)["feedback"] = lambda u: feedback(u) / factor
        if self.force is not None and self.force.ndim == 1:
            vars(fine)["force"] = self.force / factor
        elif self.force is not None and fine.force is not None:
            ours, theirs = (x.square().mean().sqrt() for x in (self.force, factor * fine.force))
            if (theirs - ours).abs() > _FORCE_TOLERANCE * ours:
                raise InputError(
                    f"flow={self.name} cannot be refined: on a grid {factor:g} times finer its "
                    "force must be that much weaker. Derive it from `self.scales`"
                )
        return fine

    def populations(self, u: Tensor, rho: Tensor | None = None, time: int = 0) -> Tensor:
        """The state at `time` in which the fluid has the velocity `u`, its viscous stress, and the
        density `rho`: by default the one that keeps `u` free of divergence."""
        rho = self.domain.balanced_density(u) if rho is None else rho
        gradient = self.domain.gradient(u, self.drive(time))
        f = spectral.chapman_enskog(self.lattice, rho, u, gradient, self.scales.tau)
        return self._pulled_back(f, time)

    def default_steps(self) -> int:
        raise NotImplementedError

    def initial(self) -> Tensor:
        """The populations at step 0, `(*shape, q)`."""
        return ComputedField(self.lattice, self.shape, self.initial_slabs).whole()

    def initial_slabs(self) -> Slabs:
        """The populations at step 0, as pairs of a slice along x and its `(planes, ..., q)`. That
        spares a large grid a second copy. By default the fluid is at rest."""
        for planes in planes_of(self.shape):
            rest = self.lattice.w.expand(*self.shape, -1)[planes]
            yield planes, self._pulled_back(rest, 0, planes)

    def initial_field(self) -> Field:
        """The state at step 0 as the engines take it: from `initial_slabs`, or from `initial` if a
        subclass has written that."""
        if type(self).initial is Flow.initial:
            return ComputedField(self.lattice, self.shape, self.initial_slabs)
        return TensorField(self.lattice, self.initial())

    def measured(self, f: Tensor, time: int) -> Tensor:
        """The state `f` at `time` with half of that step's force added.

        Its moments, and not those of `f`, are the density and the velocity of the fluid.
        """
        return f + self.forcing.to(f).push(f, self.drive(time), 0.5) if self.forcing else f

    def moments(self, field: Field, time: int) -> tuple[Tensor, Tensor]:
        """The density `(*shape, 1)` and the velocity `(*shape, d)` of the fluid at `time`."""
        rho, u = field.moments()
        return rho, self.forcing.fluid_velocity(rho, u, self.drive(time)) if self.forcing else u

    def observe(self, f: Tensor) -> dict[str, float]:
        """The scalars to follow in time, by name, from `measured` populations `(*shape, q)`."""
        return self.observe_velocity(self.lattice.velocity(f))

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        """The scalars to follow in time, by name, from the fluid's velocity `(*shape, d)`. Unlike
        `observe`, it spares a large grid a second copy."""
        return {"mean_speed": speed_of(u).mean().item()}

    def observations(self, field: Field, time: int) -> dict[str, float]:
        """The scalars of the state at `time` as the solver takes them: from `observe_velocity`, or
        from `observe` if a subclass has written that."""
        if type(self).observe is Flow.observe:
            return self.observe_velocity(self.moments(field, time)[1])
        return self.observe(self.measured(field.whole(), time))

    def observe_exchange(self, momentum: Tensor) -> dict[str, float]:
        """What the observations gain from the `momentum`, `(*shape, d)`, that a collision's wall
        term gives the fluid in a step."""
        return {}

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """The figures, by name, that a run's observations add up to. `times` `(n,)` are their
        steps, and `series` holds the values `(n,)` of each."""
        return {name: values[-1].item() for name, values in series.items()}

    def require_memory(self, copies: float = COPIES) -> None:
        """Refuse a grid that is too large for so many copies of its populations in float64."""
        require_memory(copies * math.prod(self.shape) * self.lattice.q, self._too_large())

    def _on_grid(self, scales: Scales, steps: int) -> Self:
        return type(self)(lattice=self.lattice, scales=scales, steps=steps, **self._options)

    def _pattern(self) -> Tensor:
        """A field that places the flow in its box: its force if that varies, or else its start."""
        if self.force is not None and self.force.ndim > 1:
            return self.scales.size * self.force.expand(*self.shape, -1)
        return self.lattice.velocity(self.initial())

    @torch.inference_mode(False)
    def _list_surroundings(self, ghosts: bool, clearance: int, wall_term: bool) -> Surroundings:
        if self.links is None or self.interior is None:
            return Surroundings()
        plain = ~eroded(self.interior, clearance - 1) if clearance and self.is_driven else None
        if not ghosts:
            return Surroundings(interior=self.interior, plain=plain)
        walls = (
            WallCells.of(self.lattice, self.fluid, self.links, self.is_driven)
            if wall_term
            else None
        )
        return Surroundings(self.fluid, self.closed, self.ghosts, plain=plain, walls=walls)

    def _pulled_back(self, f: Tensor, time: int, planes: slice = slice(None)) -> Tensor:
        """The state at `time` of these planes of a fluid that has the moments of `f`."""
        if self.forcing is None:
            return f
        field = self.forcing.field.expand(*self.shape, -1)[planes]
        return replace(self.forcing, field=field.to(f)).pulled_back(f, self.drive(time))

    def _too_large(self) -> str:
        """What to blame if the grid does not fit in memory."""
        return f"flow.size={self.scales.size}"


FLOWS: Registry[Flow] = Registry("flow", __package__)
