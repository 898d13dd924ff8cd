"""Differentiable runs of a batch of fields, for training through the solver."""

import copy
import functools
import itertools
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
from lbmlearn.lbm.step import stream_within

SEGMENT = 20
"""The steps whose activations the backward pass computes again, from one stored state."""
_KEPT = 5_000_000  # populations times steps: so many of the last keep their activations
_WORTH_COMPILING = 4000  # steps, which take about as long uncompiled as torch.compile does

Steps = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
"""A function from populations, their velocity and the drive of each step, `(steps, batch, 1)`, to
the populations and the velocity after the last."""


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
        self._forcing = flow.forcing and flow.forcing.to(like)
        self._surroundings = flow.surroundings(collision).to(like)
        self._adjoint: Callable[[Tensor, float, Sequence[float]], Tensor] | None = None
        self._planar: PlanarStep | None = None

        def compiled() -> str:
            if like.is_cpu and dtype == torch.float64 and collision.reads_blocks:
                from lbmlearn.kernels.adjoint import AdjointRun  # engine=torch skips Numba

                self._adjoint = AdjointRun(flow, collision)
                return "the compiled engine"
            if engine == "auto" and steps < _WORTH_COMPILING:
                raise NotCompilableError("the training is too short to repay torch.compile")
            seen = self._survey(_cast(collision, dtype), flow.initial().to(like)[None])
            self._planar = PlanarStep(flow, collision, seen)
            return "torch.compile"

        self.engine = choose(engine, "training", compiled, lambda: "the torch engine")

    def fields(
        self,
        starts: Sequence[Start],
        times: Sequence[int],
        lead_in: int = 0,
        image: int | None = None,
    ) -> Tensor:
        """The fluid's density and velocity `(batch, times, *shape, 1 + d)` at `times` after each
        start. The last of them is the latest.

        No gradient passes the first `lead_in` steps. With `image`, a collision that averages over
        the images of the field may take just that one.
        """
        advance = self._steps([start.flow.scales.tau for start in starts], image)
        each = [[x.flow.drive(x.time + n) for x in starts] for n in range(times[-1] + 1)]
        drives, wanted = self._like.new_tensor(each)[..., None], sorted({0, *times})

        def segment(first: int, last: int, f: Tensor) -> tuple[Tensor, ...]:
            u, seen = self._lattice.velocity(f), []
            stops = [first, *(time for time in wanted if first < time < last), last]
            for now, then in itertools.pairwise(stops):
                f, u = advance(f, u, drives[now:then])
                if then in wanted:
                    seen.append(self._of_fluid(f, u, drives[then]))
            return f, *seen

        f = torch.stack([start.f for start in starts]).to(self._like)
        kept_from = times[-1] - _KEPT // f.numel()
        fields = [self._of_fluid(f, self._lattice.velocity(f), drives[0])]
        weights = [weight for weight in self._collision.parameters() if weight.requires_grad]
        cuts = sorted({*range(0, times[-1], SEGMENT), lead_in, times[-1]})
        for first, last in itertools.pairwise(cuts):
            if first <= lead_in:  # the same kind of input at every step, which is compiled once
                f = f.detach().requires_grad_()
            if lead_in <= first < kept_from:
                f, *seen = _Recomputed.apply(functools.partial(segment, first, last), f, *weights)
            else:
                f, *seen = segment(first, last, f)
            fields += seen
        return torch.stack([fields[wanted.index(time)] for time in times], 1)

    def _steps(self, taus: Sequence[float], image: int | None) -> Steps:
        if adjoint := self._adjoint:

            def compiled(f: Tensor, u: Tensor, drives: Tensor) -> tuple[Tensor, Tensor]:
                f = torch.stack(list(map(adjoint, f, taus, drives[..., 0].T.tolist())))
                return f, self._lattice.velocity(f)

            return compiled
        collision = self._collision if image is None else self._collision.for_image(image)
        collision, around = _cast(collision, self._like.dtype), self._surroundings
        each = self._spread(self._like.new_tensor(taus))
        tau = taus[0] if len(set(taus)) == 1 else each
        planar = self._planar and self._planar.at(each)

        def step(f: Tensor, u: Tensor, drive: Tensor) -> tuple[Tensor, Tensor]:
            if planar:
                return planar(f, collision.survey(f, u, around, drive), drive)
            post = collision.collide_field(f, around, tau, drive)
            if self._forcing:
                post = post + self._forcing.push(f, self._spread(drive))
            f = stream_within(self._lattice, self._links, post, drive)
            return f, self._lattice.velocity(f)

        def steps(f: Tensor, u: Tensor, drives: Tensor) -> tuple[Tensor, Tensor]:
            for drive in drives:
                f, u = step(f, u, drive)
            return f, u

        return steps

    @torch.no_grad()
    def _survey(self, collision: Collision, f: Tensor) -> Tensor:
        return collision.survey(f, self._lattice.velocity(f), self._surroundings, 1.0)

    def _of_fluid(self, f: Tensor, u: Tensor, drive: Tensor) -> Tensor:
        """The fluid's density and velocity, from the populations `f` and their velocity `u`."""
        rho = f.sum(-1, keepdim=True)
        if self._forcing:
            u = self._forcing.fluid_velocity(rho, u, self._spread(drive))
        return torch.cat([rho, u], -1)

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
