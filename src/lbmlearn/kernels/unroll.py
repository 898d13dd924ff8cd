"""Differentiable runs of a batch of fields, for training through the solver."""

import copy
import functools
import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lbmlearn.kernels.engine import Engine, choose, with_compiled_convolutions
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.kernels.planar import PlanarStep
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.step import stream_within

log = logging.getLogger(__name__)

SEGMENT = 20
"""The steps whose activations the backward pass computes again, from one stored state."""
_KEPT = 5_000_000  # populations times steps: so many of the last keep their activations
_WORTH_COMPILING = 4000  # steps, which take about as long uncompiled as torch.compile does

Step = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
"""From populations, their velocity and the drive `(batch, 1)` to the next two."""


@dataclass(frozen=True)
class Start:
    """The populations `f` of `flow` at the step `time`."""

    flow: Flow
    f: Tensor
    time: int = 0


class Unroller:
    """Runs `collision` on fields that share the boundaries and the force of `flow`.

    It computes on the collision's device, in `dtype`. `steps` is about how many it will take in
    all, by which `engine="auto"` decides whether to compile.
    """

    def __init__(
        self, flow: Flow, collision: Collision, engine: Engine = "torch",
        dtype: torch.dtype = torch.float64, steps: float = 0,
    ) -> None:  # fmt: skip
        self._lattice, self._collision = flow.lattice, with_compiled_convolutions(collision, engine)
        self._like = like = next(collision.buffers(), flow.lattice.w).new_empty(0, dtype=dtype)
        self._links = flow.links and flow.links.to(like)
        self._force = None if flow.force is None else flow.force.to(like)
        self._surroundings = flow.surroundings(collision).to(like)
        self._adjoints: dict[float, Callable[[Tensor], Tensor]] = {}
        self._planar: PlanarStep | None = None

        def compiled() -> str:
            if like.is_cpu and dtype == torch.float64 and not collision.reach:
                self._adjoint(flow.scales.tau)
                return "the compiled engine"
            if engine == "auto" and steps < _WORTH_COMPILING:
                raise NotCompilableError("the training is too short to repay torch.compile")
            seen = self._survey(_cast(collision, dtype), flow.initial().to(like)[None])
            self._planar = PlanarStep(flow, collision, seen)
            return "torch.compile"

        self.engine = choose(engine, "training", compiled, lambda: "the torch engine")

    def velocities(
        self,
        starts: Sequence[Start],
        times: Sequence[int],
        lead_in: int = 0,
        image: int | None = None,
    ) -> Tensor:
        """The fluid's velocity `(batch, times, *shape, d)`, at the rising `times` after each start.

        No gradient passes the first `lead_in` steps. With `image`, a collision that averages over
        the images of the field may take just that one.
        """
        step = self._step([start.flow.scales.tau for start in starts], image)
        each = [[x.flow.drive(x.time + n) for x in starts] for n in range(times[-1] + 1)]
        drives, wanted = self._like.new_tensor(each)[..., None], set(times)

        def segment(first: int, last: int, f: Tensor) -> tuple[Tensor, ...]:
            u, seen = self._lattice.velocity(f), []
            for time in range(first, last):
                f, u = step(f, u, drives[time])
                if time + 1 in wanted:
                    seen.append(self._of_fluid(f, u, drives[time + 1]))
            return f, *seen

        f = torch.stack([start.f for start in starts]).to(self._like)
        kept_from, velocities = times[-1] - _KEPT // f.numel(), list[Tensor]()
        weights = [weight for weight in self._collision.parameters() if weight.requires_grad]
        cuts = sorted({*range(0, times[-1], SEGMENT), lead_in, times[-1]})
        for first, last in itertools.pairwise(cuts):
            if first <= lead_in:  # the same kind of input at every step, which is compiled once
                f = f.detach().requires_grad_()
            if lead_in <= first < kept_from:
                f, *seen = _Recomputed.apply(functools.partial(segment, first, last), f, *weights)
            else:
                f, *seen = segment(first, last, f)
            velocities += seen
        return torch.stack(velocities, 1)

    def _step(self, taus: Sequence[float], image: int | None) -> Step:
        collision = self._collision
        if image is not None:
            collision = collision.for_image(image)
        collision = _cast(collision, self._like.dtype)
        each = self._spread(self._like.new_tensor(taus))
        tau = taus[0] if len(set(taus)) == 1 else each
        planar = self._planar and self._planar.at(each)

        def step(f: Tensor, u: Tensor, drive: Tensor) -> tuple[Tensor, Tensor]:
            if self._adjoints:
                post = torch.stack([self._adjoint(x)(g) for x, g in zip(taus, f, strict=True)])
            else:
                seen = collision.survey(f, u, self._surroundings, drive)
                if planar:
                    return planar(f, seen, drive)
                post = collision.collide_surveyed(f, seen, tau)
            if self._force is not None:
                post = post + exact_difference(self._lattice, f, self._spread(drive) * self._force)
            f = stream_within(self._lattice, self._links, post, drive)
            return f, self._lattice.velocity(f)

        return step

    def _adjoint(self, tau: float) -> Callable[[Tensor], Tensor]:
        from lbmlearn.kernels.adjoint import DifferentiableProgram  # engine=torch skips Numba

        if tau not in self._adjoints:
            collision = self._collision.at_tau(tau)
            self._adjoints[tau] = DifferentiableProgram(collision, self._lattice.q)
        return self._adjoints[tau]

    @torch.no_grad()
    def _survey(self, collision: Collision, f: Tensor) -> Tensor:
        return collision.survey(f, self._lattice.velocity(f), self._surroundings, 1.0)

    def _of_fluid(self, f: Tensor, u: Tensor, drive: Tensor) -> Tensor:
        """The velocity `u` of the populations `f`, with half of the step's force."""
        if self._force is None:
            return u
        return u + self._spread(drive) * self._force / (2 * f.sum(-1, keepdim=True))

    def _spread(self, values: Tensor) -> Tensor:
        """A number for each field of a batch, in a shape that broadcasts with them."""
        return values.view(-1, *[1] * (1 + self._lattice.d))


class _Recomputed(torch.autograd.Function):
    """`run(f)`, which keeps `f` alone and runs again in the backward pass, with the same dropout.

    torch's own checkpoint keeps the graph's nodes, which pin a state's worth of heap at each step.
    """

    @staticmethod
    def forward(ctx: Any, run: Any, f: Tensor, *weights: Tensor) -> tuple[Tensor, ...]:
        ctx.run, ctx.seed = run, int(torch.randint(2**62, ()))
        ctx.save_for_backward(f, *weights)
        return tuple(x.detach() for x in _Recomputed._again(ctx, f.detach().requires_grad_()))

    @staticmethod
    def backward(ctx: Any, *by_outputs: Tensor) -> tuple[Tensor | None, ...]:
        f, *weights = ctx.saved_tensors
        outputs = _Recomputed._again(ctx, f := f.detach().requires_grad_())
        return None, *torch.autograd.grad(outputs, [f, *weights], by_outputs, allow_unused=True)

    @staticmethod
    def _again(ctx: Any, f: Tensor) -> tuple[Tensor, ...]:
        with torch.enable_grad(), torch.random.fork_rng([f.device] if f.is_cuda else []):
            torch.manual_seed(ctx.seed)
            return ctx.run(f)


def _cast(collision: Collision, dtype: torch.dtype) -> Collision:
    """A copy in `dtype` whose weights hand their gradients on to those of `collision`."""
    if dtype == torch.float64:
        return collision
    tensors = (*collision.parameters(), *collision.buffers())
    shared = {id(x): x.to(dtype) if x.is_floating_point() else x for x in tensors}
    return copy.deepcopy(collision, shared | {id(collision.lattice): collision.lattice})
