"""One step of a batch of fields, and its gradient, compiled by `torch.compile`.

The collision is traced into a `Program` and evaluated on one plane for each population. All of its
arithmetic is then elementwise, so the compiler fuses it with the streaming, on any device. What a
cell takes from its neighbours stays outside: any network runs, and shares the same machine code.
"""

import dataclasses
import functools
import logging
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from lbmlearn.kernels.ir import NotCompilableError, Program, is_long, optimise
from lbmlearn.kernels.lowering import forced, surveyed_program_of
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice

log = logging.getLogger(__name__)

_TORCH: dict[str, Callable[..., Any]] = {
    "mul": lambda a, b: a * b,
    "reciprocal": lambda x: 1 / x,
    "max": lambda a, b: torch.where(a < b, b, a),
    "min": lambda a, b: torch.where(a > b, b, a),
    "where": lambda test, a, b: torch.where(test > 0, a, b),
    "exp": torch.exp,
    "log": torch.log,
    "sqrt": torch.sqrt,
}
_MOST_SHAPES = 256  # torch's own limit is 8 for all programs together, and it then runs eagerly


class PlanarStep:
    """The step of `flow` with `collision`, for surveys like `seen` in width, precision and device.

    Raises:
        NotCompilableError: If the collision cannot be traced, or the machine has no compiler.
    """

    def __init__(self, flow: Flow, collision: Collision, seen: Tensor) -> None:
        if collision.has_wall_term:
            raise NotCompilableError("its wall term is no function of single cells")
        lattice, self._parameters = flow.lattice, list[Tensor]()
        program = surveyed_program_of(collision, seen.shape[-1], self._parameters)
        program = optimise(forced(program, flow.forcing))
        if is_long(program):
            raise NotCompilableError("its cells do too much work for torch.compile to fuse")
        force = flow.forcing.field if flow.forcing else torch.zeros(lattice.d)
        self._force = force.expand(*flow.shape, -1).movedim(-1, 0).to(seen).contiguous()
        self._links = flow.links and _by_planes(flow.links, lattice.q, flow.fluid.numel()).to(seen)
        self._advance = functools.partial(_compiled(), program, lattice)
        _require_compiler(seen.device)

    def at(self, tau: Tensor) -> Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]:
        """A step with the present weights and each field's `tau`: from the populations, their
        survey and the drive to the next populations and their velocity."""
        flat = (parameter.flatten().to(tau) for parameter in self._parameters)
        constants = torch.cat([tau.new_empty(0), *flat]), tau[..., 0], self._force, self._links

        more_shapes = torch._dynamo.config.patch(cache_size_limit=_MOST_SHAPES)

        def step(f: Tensor, seen: Tensor, drive: Tensor) -> tuple[Tensor, Tensor]:
            planes = (x.movedim(-1, 1).contiguous() for x in (f, seen))
            with more_shapes:
                f, u = self._advance(*planes, drive, *constants)
            return f.movedim(1, -1), u.movedim(1, -1)

        return step


def _advance(
    program: Program, lattice: Lattice, f: Tensor, seen: Tensor, drive: Tensor,
    parameters: Tensor, tau: Tensor, force: Tensor, links: Links | None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """Fields are `(batch, components, *shape)` here."""
    inputs = {
        "f": f.unbind(1),
        "seen": seen.unbind(1) or [tau],
        "tau": [tau],
        "force": force.unbind(),
        "drive": [drive.view(tau.shape)],
        "parameters": parameters.unbind(),
    }
    post, axes = program.evaluate(inputs, _TORCH)["post"], list(range(1, 1 + lattice.d))
    f = torch.stack([x.roll(c, axes) for x, c in zip(post, lattice.velocities, strict=True)], 1)
    if links is not None:
        f = links.apply(torch.stack(post, 1).flatten(1), f.flatten(1), drive).view(f.shape)
    moving = list(zip(f.unbind(1), lattice.velocities, strict=True))
    momentum = [sum(c[axis] * x for x, c in moving if c[axis]) for axis in range(lattice.d)]
    rho = sum(x for x, _ in moving)
    return f, torch.stack([component / rho for component in momentum], 1)  # type: ignore[misc]


@functools.cache
def _compiled() -> Any:
    return torch.compile(_advance, dynamic=False, fullgraph=True)


def _require_compiler(device: torch.device) -> None:
    if cause := _missing_compiler(device):
        raise NotCompilableError(cause)


@functools.cache
def _missing_compiler(device: torch.device) -> str:
    """Why `torch.compile` fails on `device`, or nothing if it works."""
    try:
        torch.compile(lambda x: x + 1)(torch.ones(1, device=device))
    except Exception as error:  # each backend has errors of its own
        cause = f"torch.compile does not work here ({str(error).splitlines()[0]})"
        log.warning("%s, so the training runs several times slower", cause)
        return cause
    return ""


def _by_planes(links: Links, q: int, cells: int) -> Links:
    """The `links` for a flat field that holds each population's plane after the other."""
    targets, sources = (index % q * cells + index // q for index in (links.targets, links.sources))
    return dataclasses.replace(links, targets=targets, sources=sources)
