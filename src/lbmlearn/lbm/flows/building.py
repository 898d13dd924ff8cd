"""From a flow's name and settings to the flow."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from lbmlearn.errors import validating
from lbmlearn.lbm.flows.base import COPIES, FLOWS, Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import derive_scales
from lbmlearn.registry import Count, Positive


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
    own = FLOWS[common.name].default_scales(options | {"lattice": lattice})
    scales = derive_scales(given, defaults or {}, own)
    flow = FLOWS.build(options, lattice=lattice, scales=scales, steps=common.steps)
    flow.require_memory(copies)
    return flow


def is_seeded(spec: Mapping[str, Any]) -> bool:
    """Whether the flow `spec["name"]` has more than one field, which its option `seed` chooses."""
    return "seed" in FLOWS.defaults(str(spec.get("name")))


def build_field(spec: Mapping[str, Any], lattice: Lattice, tau: float | None, seed: int) -> Flow:
    """The flow that `build_flow` gives, with the field of `seed` if it has more than one."""
    return build_flow({**spec, "seed": seed} if is_seeded(spec) else spec, lattice, tau)
