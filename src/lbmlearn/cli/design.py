"""From training settings to the samples, the operator and the loss that they describe."""

import logging
from collections.abc import Set
from typing import Any

from lbmlearn.cli.schema.train import Train
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.lattice import Lattice, get_lattice
from lbmlearn.operators.card import Architecture, Card
from lbmlearn.operators.file import load_operator
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.networks import NETWORKS
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

_SCALES = ("input_scale", "output_scale")


def design(settings: Train, typed: Set[str] = frozenset()) -> tuple[Operator, Splits[Samples]]:
    """The operator as training finds it, and its samples. `typed` are the overridden keys."""
    lattice, source = get_lattice(settings.lattice.name), SOURCES.build(settings.data)
    teacher = COLLISIONS.build(settings.collision, lattice=lattice, tau=_tau(settings, typed))
    _warn_of_idle(settings, typed, source.taught)
    start = load_operator(settings.init) if settings.init else None
    splits = source.load(
        Request(teacher, settings.seed, settings.tau_range, settings.engine, settings.tau is None)
    )
    card = make_card(settings, lattice, splits, source.taught)
    return _warm(card, start, typed) if start else Operator(card), splits


def _tau(settings: Train, typed: Set[str]) -> float:
    """A default gives way to `tau_range`, and a tau that the user asked for does not."""
    low, high = settings.tau_range or (0.5, float("inf"))
    tau = min(max(settings.tau or 1.0, low), high)
    if settings.tau and tau != settings.tau:
        outside = f"tau={settings.tau:g} is outside tau_range=[{low:g},{high:g}]"
        if "tau" in typed:
            raise InputError(f"{outside}. Change the range too, or drop it with tau_range=null")
        log.info("The default %s, so the tests run at %g", outside, tau)
    return tau


def _warn_of_idle(settings: Train, typed: Set[str], taught: bool) -> None:
    """Not refused, since a sweep may hold such a key for the sake of its other jobs."""
    network, idle = NETWORKS[settings.network.get("name")], {}
    if network.physical:
        idle[f"network={network.name}"] = [f"model.{key}" for key in _SCALES]
    if not taught:
        idle[f"data={settings.data['name']}"] = ["collision"]
    if "lr" not in settings.optimizer:
        idle[f"optimizer={settings.optimizer.get('name')}"] = ["recipe.lr", "recipe.schedule"]
    if settings.scheduler.get("_target_"):
        idle["a scheduler"] = ["optimizer.schedule", "recipe.schedule"]
    if settings.conservation.loss == "appendix_b":
        idle["conservation.loss=appendix_b"] = ["conservation.alpha_mass"]
    for cause, keys in idle.items():
        for key in sorted(typed & set(keys)):
            log.warning("%s has no effect with %s", key, cause)


def _warm(card: Card, start: Operator, typed: Set[str]) -> Operator:
    """With the weights of `start`, and the two scales in whose units they are."""
    if clash := [key for key in _SCALES if f"model.{key}" in typed]:
        raise InputError(f"model.{clash[0]} comes from init=, whose weights are in its units")
    scales = {key: getattr(start.card.architecture, key) for key in _SCALES}
    ours = card.architecture.model_copy(update=scales)
    operator = Operator(card.model_copy(update={"architecture": ours}))
    try:
        operator.network.load_state_dict(start.network.state_dict())
    except RuntimeError:
        raise InputError(
            f"init: its weights are those of {_shape(start)}, and this run has {_shape(operator)}"
        ) from None
    return operator


def _shape(operator: Operator) -> str:
    network = dict(operator.card.architecture.network)
    words = [f"network={network.pop('name')}", *(f"network.{k}={v}" for k, v in network.items())]
    words += [f"lattice={operator.lattice.name}"]
    return " ".join(words) + (" over a range of tau" if operator.card.tau_range else "")


def make_architecture(settings: Train, amplitude: float) -> Architecture:
    """`amplitude` is the size of the signal in the data, the unit of the two scales."""
    model, name = settings.model, settings.network.get("name")
    network = NETWORKS[name]
    naive = settings.symmetry.name == settings.conservation.name == "none" and not network.head
    scaling = not naive if model.scaling is None else model.scaling
    return Architecture(
        network=NETWORKS.defaults(network.name) | settings.network,
        symmetry=settings.symmetry.name,
        conservation=settings.conservation.name,
        scaling=scaling,
        head=model.head or network.head or ("softmax" if scaling and not naive else "linear"),
        positive=model.positive,
        input_scale=model.input_scale and model.input_scale * amplitude,
        output_scale=model.output_scale and model.output_scale * amplitude,
    )


def make_card(settings: Train, lattice: Lattice, splits: Splits[Samples], taught: bool) -> Card:
    u_max, neq_max = splits.train.extent(lattice)
    data: dict[str, Any] = {
        key: value
        for key, value in settings.data.items()
        if not key.endswith(("path", "cache", "mask"))
    }
    return Card(
        lattice=lattice.name,
        velocities=lattice.velocities,
        architecture=make_architecture(settings, float(f"{max(u_max, neq_max, 1e-6):.2g}")),
        teacher=settings.collision if taught else None,
        data=data,
        tau=splits.tau,
        tau_range=settings.tau_range,
        u_max=u_max,
        neq_max=neq_max,
        seed=settings.seed,
    )


def make_loss(settings: Train, lattice: Lattice) -> Loss:
    soft = settings.conservation
    if soft.name != "soft":
        return Loss(lattice)
    if soft.loss == "section_3":
        return Loss(lattice, soft.alpha_mass, soft.alpha)
    return Loss(lattice, 0.0, soft.alpha, normalised=True)
