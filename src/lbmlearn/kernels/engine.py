"""Choose between the compiled engine and the torch one."""

import logging
from collections.abc import Callable
from typing import Literal, TypeVar

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.kernels.lowering import program_of, uniforms
from lbmlearn.lbm.collisions import Collide
from lbmlearn.lbm.field import Precision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.stepper import Stepper, TorchStepper

Engine = Literal["auto", "torch", "compiled"]
T = TypeVar("T")

log = logging.getLogger(__name__)


def choose(engine: Engine, work: str, compiled: Callable[[], T], reference: Callable[[], T]) -> T:
    """`compiled()`, unless `engine` is `torch`, or is `auto` and there is no compiled path."""
    if engine == "torch":
        return reference()
    try:
        return compiled()
    except NotCompilableError as error:
        if engine == "compiled":
            raise InputError(
                f"engine=compiled has no path for {work}: {error}. Use engine=auto or engine=torch"
            ) from None
        log.debug("No compiled path for %s: %s", work, error)
        return reference()


def make_stepper(
    flow: Flow,
    collide: Collide,
    engine: Engine = "auto",
    *,
    live: bool = False,
    dtype: Precision = "float64",
) -> Stepper:
    """The engine that advances `flow` with `collide`, and stores its populations as `dtype`.

    A compiled stepper keeps the weights and tau that `collide` has now. A `live` one reads them
    again at each `load` or `advance`, and is a little slower.
    """

    def compiled() -> Stepper:
        from lbmlearn.kernels.stepper.stepper import CompiledStepper  # engine=torch skips Numba

        ghosts = getattr(collide, "reads_ghosts", False)
        if not live:
            return CompiledStepper(flow, program_of(collide, flow.lattice), dict, dtype, ghosts)
        parameters: list[Tensor] = []
        program = program_of(collide, flow.lattice, tau_input=True, parameters=parameters)
        return CompiledStepper(flow, program, lambda: uniforms(collide, parameters), dtype, ghosts)

    return choose(engine, "this collision", compiled, lambda: TorchStepper(flow, collide, dtype))


def make_differentiable(collide: Collide, q: int, device: torch.device, engine: Engine) -> Collide:
    """`collide`, whose weights are on `device`, or its compiled twin."""

    def compiled() -> Collide:
        from lbmlearn.kernels.adjoint import DifferentiableProgram

        if device.type != "cpu":
            raise NotCompilableError("it runs on the CPU only")
        return DifferentiableProgram(collide, q)

    return choose(engine, "training", compiled, lambda: collide)
