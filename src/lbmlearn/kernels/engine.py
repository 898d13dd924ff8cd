"""Choose between the compiled engine and the torch one."""

import copy
import logging
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.kernels.lowering import program_of, require_blocks, uniforms, wall_program_of
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.field import Precision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.incompressible import Spectral, SpectralStepper
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.lbm.stepper import Stepper, TorchStepper
from lbmlearn.operators.correction import CorrectedClosure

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
    collide: Collide | Scheme,
    engine: Engine = "auto",
    *,
    live: bool = False,
    dtype: Precision = "float64",
) -> Stepper:
    """The engine that advances `flow` with `collide`, and stores its populations as `dtype`.

    A compiled stepper keeps the weights and tau that `collide` has now. A `live` one reads them
    again at each `load` or `advance`, and is a little slower. The spectral solver has one engine.
    """
    if isinstance(collide, Spectral):
        return SpectralStepper(flow, collide)

    def compiled() -> Stepper:
        from lbmlearn.kernels.stepper.stepper import CompiledStepper  # engine=torch skips Numba
        from lbmlearn.kernels.stepper.surveying import SurveyingStepper

        if (
            isinstance(collide, CorrectedClosure)
            and collide.rest.is_cpu
            and not collide.reads_blocks
        ):
            closure = collide if live else copy.deepcopy(collide, {id(flow.lattice): flow.lattice})
            return SurveyingStepper(flow, with_compiled_convolutions(closure, engine), dtype)
        require_blocks(collide)
        weights: list[Tensor] | None = [] if live else None
        program = program_of(collide, flow.lattice, tau_input=live, parameters=weights)
        read = partial(uniforms, collide, weights) if weights is not None else dict
        if not (isinstance(collide, Collision) and collide.reach):
            return CompiledStepper(flow, program, read, dtype)
        around, wall_term = flow.surroundings(collide), None
        owner = collide if live else collide.at_tau(collide.tau)
        if around.walls:
            weights = [] if live else None
            wall_term = wall_program_of(collide, weights), partial(uniforms, owner, weights or ())
        return CompiledStepper(flow, program, read, dtype, around, wall_term, owner)

    def in_torch() -> Stepper:
        return TorchStepper(flow, with_compiled_convolutions(collide, engine), dtype)

    return choose(engine, "this collision", compiled, in_torch)


def with_compiled_convolutions(collide: T, engine: Engine) -> T:
    """A closure on fields with its convolutions on compiled kernels, unless `engine` is `torch`.
    Any other collision comes back as it is."""
    if engine == "torch" or not isinstance(collide, CorrectedClosure):
        return collide
    from lbmlearn.kernels.convolution import CompiledConvolutions

    return collide.convolving_with(CompiledConvolutions)
