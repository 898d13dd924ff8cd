"""From a collision to its best `Program`, checked against torch. Rollouts and exports start here.

The inputs are `f`; `around`, for a reach of 1; and `tau` and `parameters`, where they are asked
for. The output is `post`.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from lbmlearn.kernels.ir import NotCompilableError, Program, optimise, trace
from lbmlearn.kernels.ir.tracing import Substituting
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.lattice import Lattice

_PROBES = 16
_PROBE_SPEED, _PROBE_NOISE = 0.05, 0.02
_TOLERANCE = 1e-9  # far above round-off, and far below what a wrong trace gives


def program_of(
    collide: Collide,
    lattice: Lattice,
    *,
    tau_input: bool = False,
    parameters: list[nn.Parameter] | None = None,
) -> Program:
    """Raises `NotCompilableError` if there is no program that gives what torch gives.

    With `tau_input`, a `Collision` takes its tau at run time. `parameters` is as in `trace`.
    """
    probes = _probes(collide, lattice, tau_input)
    function = functools.partial(_call, collide)
    shapes = {name: tuple(probe.shape[1:]) for name, probe in probes.items()}
    program = optimise(trace(function, shapes, parameters))
    _check(program, function, probes, uniforms(collide, parameters or []))
    return program


def uniforms(collide: Collide, parameters: Sequence[Tensor]) -> dict[str, Tensor]:
    """The present values of the inputs that are the same in every cell."""
    values = {}
    if isinstance(collide, Collision):
        values["tau"] = torch.tensor([collide.tau], dtype=torch.float64)
    if parameters:
        values["parameters"] = torch.cat([p.flatten() for p in parameters]).cpu().double()
    return values


def _call(
    collide: Collide, f: Tensor, around: Tensor | None = None, tau: Tensor | None = None
) -> dict[str, Tensor]:
    if not isinstance(collide, Collision) or (around is None and tau is None):
        return {"post": collide(f)}
    given = collide.tau if tau is None else tau
    if around is None:
        return {"post": collide.collide(f, given)}
    return {"post": collide.collide_block(f, around, given)}


def _probes(collide: Collide, lattice: Lattice, tau_input: bool) -> dict[str, Tensor]:
    """A few cells of a rough flow."""
    generator = torch.Generator().manual_seed(0)

    def noise(*shape: int) -> Tensor:
        return 2 * torch.rand(_PROBES, *shape, generator=generator, dtype=torch.float64) - 1

    rho, u = 1 + _PROBE_NOISE * noise(1), _PROBE_SPEED * noise(lattice.d)
    probes = {"f": lattice.equilibrium(rho, rho * u) * (1 + _PROBE_NOISE * noise(lattice.q))}
    if isinstance(collide, Collision) and collide.reach:
        probes["around"] = u[:, None] + _PROBE_NOISE * noise(3**lattice.d, lattice.d)
    if isinstance(collide, Collision) and tau_input:
        probes["tau"] = torch.full_like(rho, collide.tau)
    return probes


def _check(
    program: Program,
    function: Callable[..., dict[str, Tensor]],
    probes: dict[str, Tensor],
    constants: dict[str, Tensor],
) -> None:
    inputs = {name: probe.flatten(1).T.numpy() for name, probe in probes.items()}
    inputs |= {name: values.detach().numpy() for name, values in constants.items()}
    with np.errstate(all="ignore"):
        post = program.evaluate(inputs)["post"]
    ours = np.stack([np.broadcast_to(population, _PROBES) for population in post], -1)
    with torch.no_grad(), Substituting(Tensor, _on_the_cpu_in_float64):
        theirs = function(**{name: x.clone() for name, x in probes.items()})["post"].numpy()
    if not ours.shape == theirs.shape == probes["f"].shape or not np.allclose(
        ours, theirs, _TOLERANCE, _TOLERANCE, equal_nan=True
    ):
        raise NotCompilableError(
            "its trace differs from torch, as when it works across cells or keeps a state"
        )


def _on_the_cpu_in_float64(x: Tensor) -> Tensor:
    return x.cpu().double() if x.is_floating_point() else x.cpu()
