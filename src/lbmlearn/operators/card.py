"""What an operator says of itself. With the weights, the card is all that rebuilds it."""

from typing import Any, Literal

from pydantic import BaseModel

from lbmlearn.errors import InputError, validating
from lbmlearn.registry import NonNegative, Positive, Tau
from lbmlearn.version import __version__

FORMAT_VERSION = 4

SymmetryName = Literal["none", "group_average"]
ConservationName = Literal["none", "algebraic", "projection", "soft"]
InputName = Literal["velocity", "moments", "solid"]
HeadName = Literal["linear", "relu", "softmax", "residual"]


class Architecture(BaseModel, frozen=True, extra="forbid"):
    network: dict[str, Any]
    """The network's name and options."""
    symmetry: SymmetryName
    conservation: ConservationName
    scaling: bool
    head: HeadName
    positive: bool = False
    input_scale: Positive | None = None
    """The change of speed that the network sees as of order one. None passes populations as is."""
    output_scale: Positive | None = None
    """The size of the correction that an output of order one makes. None takes it as is."""
    base: dict[str, Any] | None = None
    """The classical collision that the network corrects, for an operator from `make_closure`."""
    inputs: tuple[InputName, ...] = ()
    """The fields that such a network reads."""


class Limits(BaseModel, frozen=True, extra="forbid"):
    """How far an operator holds at one tau."""

    tau: Tau
    speed: NonNegative
    """The speed up to which it is stable, and was trained or found to equal its teacher."""
    non_equilibrium: NonNegative
    """The largest non-equilibrium population, over the density, up to which it holds."""
    stable_speed: NonNegative
    """The speed of a uniform stream up to which no small wave grows."""


class Card(BaseModel, frozen=True, extra="forbid"):
    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    lattice: str
    velocities: tuple[tuple[int, ...], ...]
    architecture: Architecture
    teacher: dict[str, Any] | None
    """The classical collision that made the training pairs, if one did."""
    data: dict[str, Any]
    """The source of the training data and its options."""
    objective: tuple[dict[str, Any], ...] = ()
    """The terms that a closure was trained on, but for any of a user's own."""
    tau: Tau
    tau_range: tuple[Tau, Tau] | None = None
    u_max: NonNegative
    """The largest speed seen in training."""
    neq_max: NonNegative
    """The largest non-equilibrium population, over the density, seen in training."""
    seed: int
    limits: tuple[Limits, ...] = ()
    """Where it holds, at taus that span its range. Empty if it was not measured, as in format 1."""
    flows: tuple[str, ...] = ()
    """The kinds of flow on which a closure holds. Empty if it met no gallery of driven flows."""


def parse_card(description: Any) -> Card:
    """The card of a file or a checkpoint, from its JSON. Raises `InputError` if it is unusable."""
    version = description.get("format_version") if isinstance(description, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError("its metadata has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this lbmlearn reads up to {FORMAT_VERSION}. "
            "Upgrade lbmlearn"
        )
    with validating():
        return Card(**description)
