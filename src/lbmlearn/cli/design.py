"""From training settings to the operator and the loss that they describe."""

from typing import Any

from lbmlearn.cli.schema.train import Train
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.card import Architecture, Card
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.networks import NETWORKS


def make_architecture(settings: Train, amplitude: float) -> Architecture:
    """`amplitude` is the size of the signal in the data, the unit of the two scales."""
    model, name = settings.model, settings.network.get("name")
    network = NETWORKS[name]
    naive = settings.symmetry.name == settings.conservation.name == "none" and not network.head
    return Architecture(
        network=NETWORKS.defaults(network.name) | settings.network,
        symmetry=settings.symmetry.name,
        conservation=settings.conservation.name,
        scaling=not naive if model.scaling is None else model.scaling,
        head=model.head or network.head or ("linear" if naive else "softmax"),
        positive=model.positive,
        input_scale=model.input_scale and model.input_scale * amplitude,
        output_scale=model.output_scale and model.output_scale * amplitude,
    )


def make_card(settings: Train, lattice: Lattice, splits: Splits[Samples], taught: bool) -> Card:
    u_max, neq_max = splits.train.extent(lattice)
    data: dict[str, Any] = {
        key: value for key, value in settings.data.items() if not key.endswith(("path", "cache"))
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
