"""Settings of `lbmlearn train` that are valid, but would not do what the user means.

`typed` are the keys that the user overrode.
"""

import logging
from collections.abc import Set

from lbmlearn.cli.schema.train import Train
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import Source
from lbmlearn.errors import InputError
from lbmlearn.operators.networks import NETWORKS, CollisionNetwork, FieldNetwork
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

SCALES = ("model.input_scale", "model.output_scale")
_ADDITIONS = ("network.guard", "network.clearance", "network.wall_width")
"""What a stencil can gain while its weights keep their meaning."""


def tau_within_range(settings: Train, typed: Set[str]) -> float | None:
    """The run's tau. A default gives way to `tau_range`, and one that the user typed does not."""
    tau, (low, high) = settings.tau, settings.tau_range or (0.5, float("inf"))
    if tau is None or low <= tau <= high:
        return tau
    outside = f"tau={tau:g} is outside tau_range=[{low:g},{high:g}]"
    if "tau" in typed:
        raise InputError(f"{outside}. Change the range too, or drop it with tau_range=null")
    log.info("The default %s, so the tests run at %g", outside, tau := min(max(tau, low), high))
    return tau


def warn_of_idle_keys(settings: Train, typed: Set[str], source: type[Source]) -> None:
    """Warn of typed keys with no effect. A sweep may hold them for its other jobs."""
    network, idle = NETWORKS[settings.network.get("name")], {}
    unused = ["model.base", "model.inputs"]
    if issubclass(network, CollisionNetwork):
        unused += SCALES
    elif issubclass(network, FieldNetwork):
        unused = [*SCALES, "model.scaling", "model.head", "model.positive", "conservation"]
    idle[f"network={network.name}"] = unused
    if not source.taught:
        idle[f"data={source.name}"] = ["collision", "tau"] if source.derives_tau else ["collision"]
    if "lr" not in settings.optimizer:
        idle[f"optimizer={settings.optimizer.get('name')}"] = ["recipe.lr", "recipe.schedule"]
    if settings.scheduler.get("_target_"):
        idle["a scheduler"] = ["optimizer.schedule", "recipe.schedule"]
    if settings.conservation.loss == "appendix_b":
        idle["conservation.loss=appendix_b"] = ["conservation.alpha_mass"]
    for cause, keys in idle.items():
        for key in sorted(typed & set(keys)):
            log.warning("%s has no effect with %s", key, cause)
    if settings.recipe.pairs and source.kind != Pairs.kind:
        log.warning(
            "recipe=%s is made for pairs, and data=%s has none", settings.recipe.name, source.name
        )


def refuse_silent_changes(source: Operator, operator: Operator, typed: Set[str]) -> None:
    """The weights of `init=` mean something else in another architecture, so each difference
    must be one that the user asked for."""
    theirs, ours = _architecture(source), _architecture(operator)
    layers_chosen = bool(typed & {"experiment", "symmetry", "conservation", "model.scaling"})
    for key, value in theirs.items():
        follows = key in ("model.scaling", "model.head") and layers_chosen
        by_experiment = key in ("symmetry", "conservation") and "experiment" in typed
        is_added = key in _ADDITIONS and not value
        if ours.get(key) != value and not (key in typed or follows or by_experiment or is_added):
            raise InputError(
                f"init: its weights were trained with {key}={value}, and this run has "
                f"{key}={ours.get(key)}. Add the first to keep it, or the second to change it"
            )


def _architecture(operator: Operator) -> dict[str, object]:
    design = operator.card.architecture
    network = NETWORKS.defaults(design.network["name"]) | design.network
    network.pop("bulk_start", None)  # it sets initial weights, which init= replaces
    return (
        {f"network.{key}": value for key, value in network.items()}
        | {"symmetry": design.symmetry, "conservation": design.conservation}
        | {f"model.{key}": getattr(design, key) for key in ("scaling", "head", "positive")}
        | ({"model.base": design.base, "model.inputs": design.inputs} if design.base else {})
    )
