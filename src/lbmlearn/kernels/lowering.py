"""From a collision to its best `Program`, checked against torch. Rollouts and exports start here.

The inputs are `f`; `around`, for a reach of 1; and `tau` and `parameters`, where they are asked
for. The output is `post`.
"""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.collapse import TOLERANCE, Collapsed, collapse
from lbmlearn.kernels.ir import NotCompilableError, Program, optimise, replay, trace
from lbmlearn.kernels.ir.tracing import Substituting
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.forcing import Forcing
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.correction import CorrectedClosure
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.positivity import keep_positive

_PROBES = 16
_PROBE_SPEED, _PROBE_NOISE = 0.05, 0.02
_AGREEMENT = 1e-9  # far above round-off, and far below what a wrong trace gives


def program_of(
    collide: Collide,
    lattice: Lattice,
    *,
    tau_input: bool = False,
    parameters: list[Tensor] | None = None,
    tolerance: float = TOLERANCE,
) -> Program:
    """Raises `NotCompilableError` if there is no program that gives what torch gives.

    With `tau_input`, a `Collision` takes its tau at run time. `parameters` is as in `trace`. An
    operator is collapsed within `tolerance` where that makes it shorter, and never at 0.
    """
    if (reach := getattr(collide, "reach", 0)) > 1:
        raise NotCompilableError(f"it has a reach of {reach} cells, and a program reads up to 1")
    program = _trace(collide, lattice, tau_input, parameters)
    if tolerance and parameters is None and isinstance(collide, Operator):
        program = _collapsed(collide, program, tolerance)
    program = optimise(program)
    _check(program, collide, lattice, uniforms(collide, parameters or []), tolerance)
    return program


def surveyed_program_of(collision: Collision, width: int, parameters: list[Tensor]) -> Program:
    """The program of `collide_surveyed`, from `f`, `tau` and a row `seen` of `width` numbers."""
    shapes = {"f": (collision.lattice.q,), "seen": (max(1, width),), "tau": (1,)}
    return optimise(
        trace(lambda **x: {"post": collision.collide_surveyed(**x)}, shapes, parameters)
    )


def require_blocks(collide: Collide) -> None:
    """Raises `NotCompilableError` unless a compiled step gives `collide` all that it reads."""
    if isinstance(collide, Collision) and not collide.reads_blocks:
        raise NotCompilableError("it reads more than its nearest neighbours' velocity")


def forced(collision: Program, forcing: Forcing | None) -> Program:
    """The collision and then the force, with its field as the input `force`, times `drive`."""
    if forcing is None:
        return collision

    def cell(force: Tensor, drive: Tensor, **inputs: Tensor) -> dict[str, Tensor]:
        push = replace(forcing, field=force).push(inputs["f"], drive)
        return {"post": replay(collision, **inputs)["post"] + push}

    shapes = {name: (len(group),) for name, group in collision.inputs.items()}
    return trace(cell, shapes | {"force": (forcing.lattice.d,), "drive": (1,)})


def wall_program_of(collision: Collision, parameters: list[Tensor] | None = None) -> Program:
    """The program of the collision's `wall_term`, from `around`, `geometry` and `tau`."""
    d = collision.lattice.d
    shapes = {"around": (3**d, d), "geometry": (3**d + 1,), "tau": (1,)}
    return optimise(trace(lambda **x: {"post": collision.wall_term(**x)}, shapes, parameters))


def columns_of(collision: Collision) -> dict[str, int]:
    """What `around` holds of each neighbour, in order, with the count of numbers."""
    if isinstance(collision, CorrectedClosure):
        return collision.channels.columns
    return {"velocity": collision.lattice.d}


def with_other_columns(collision: Collision, velocities: Tensor, f: Tensor) -> Tensor:
    """A trial `around` for the cells `f`, `(n, q)`, whose neighbours have these `velocities`."""
    neighbours = torch.arange(velocities.shape[:-1].numel()).view(velocities.shape[:-1])
    columns = {
        "velocity": velocities,
        "populations": f[neighbours % len(f)],
        "solid": (neighbours % 4 == 0).to(f)[..., None],
    }
    return torch.cat([columns[name] for name in columns_of(collision)], -1)


def polynomial_of(
    operator: Operator, *, tau_input: bool = False, tolerance: float = TOLERANCE
) -> Collapsed | None:
    """The operator's terms, before any guard of positivity. None if it is no polynomial."""
    try:
        return _polynomial(operator, _trace(operator, operator.lattice, tau_input), tolerance)
    except NotCompilableError:
        return None


def uniforms(collide: Collide, parameters: Sequence[Tensor]) -> dict[str, Tensor]:
    """The present values of the inputs that are the same in every cell."""
    values = {}
    if isinstance(collide, Collision):
        values["tau"] = torch.tensor([collide.tau], dtype=torch.float64)
    if parameters:
        values["parameters"] = flatten(parameters)
    return values


def flatten(parameters: Sequence[Tensor]) -> Tensor:
    nothing = torch.empty(0, dtype=torch.float64)
    return torch.cat([nothing, *(parameter.flatten().cpu() for parameter in parameters)])


def _trace(
    collide: Collide,
    lattice: Lattice,
    tau_input: bool,
    parameters: list[Tensor] | None = None,
) -> Program:
    shapes = {name: x.shape[1:] for name, x in _probes(collide, lattice, tau_input).items()}
    return trace(functools.partial(_call, collide), shapes, parameters)


def _polynomial(operator: Operator, traced: Program, tolerance: float) -> Collapsed | None:
    if "scale" not in operator.laws or operator.reach:
        return None
    if (card := operator.card).architecture.positive:
        unguarded, design = copy.copy(operator), card.architecture
        design = design.model_copy(update={"positive": False})
        unguarded.card = card.model_copy(update={"architecture": design})
        traced = _trace(unguarded, operator.lattice, "tau" in traced.inputs)
    return collapse(traced, operator.lattice, tolerance)


def _collapsed(operator: Operator, traced: Program, tolerance: float) -> Program:
    """`traced`, unless the polynomial has fewer terms than the network has multiply-adds."""
    found = _polynomial(operator, traced, tolerance)
    weights = sum(weight.numel() for weight in operator.parameters())
    if found is None or len(found.terms) > operator.images * weights:
        return traced
    program = found.program("tau" in traced.inputs)
    if not operator.card.architecture.positive:
        return program

    def guarded(**inputs: Tensor) -> dict[str, Tensor]:
        return {"post": keep_positive(inputs["f"], replay(program, **inputs)["post"])}

    return trace(guarded, {name: (len(group),) for name, group in program.inputs.items()})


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
        probes["around"] = with_other_columns(collide, probes["around"], probes["f"])
    if isinstance(collide, Collision) and tau_input:
        probes["tau"] = torch.full_like(rho, collide.tau)
    return probes


def _check(
    program: Program, collide: Collide, lattice: Lattice, constants: dict[str, Tensor], slack: float
) -> None:
    probes = _probes(collide, lattice, "tau" in program.inputs)
    inputs = {name: probe.flatten(1).T.numpy() for name, probe in probes.items()}
    inputs |= {name: values.detach().numpy() for name, values in constants.items()}
    with np.errstate(all="ignore"):
        post = program.evaluate(inputs)["post"]
    ours = np.stack([np.broadcast_to(population, _PROBES) for population in post], -1)
    with torch.no_grad(), Substituting(_on_the_cpu_in_float64):
        theirs = _call(collide, **{name: x.clone() for name, x in probes.items()})["post"].numpy()
    if not ours.shape == theirs.shape == probes["f"].shape or not np.allclose(
        ours, theirs, _AGREEMENT, _AGREEMENT + slack, equal_nan=True
    ):
        raise NotCompilableError(
            "its trace differs from torch, as when it works across cells or keeps a state"
        )


def _on_the_cpu_in_float64(x: Tensor) -> Tensor:
    return x.cpu().double() if x.is_floating_point() else x.cpu()
