"""From a choice of network, symmetry and conservation to an operator that is ready to train."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import nn

from lbmlearn.errors import InputError, validating
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.operators.card import (
    Architecture,
    Card,
    ConservationName,
    HeadName,
    InputName,
    SymmetryName,
)
from lbmlearn.operators.cell import CellOperator
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.correction import CorrectedClosure
from lbmlearn.operators.networks import NETWORKS, CollisionNetwork, FieldNetwork
from lbmlearn.operators.networks.module import MODULE, describe_module
from lbmlearn.operators.operator import Calibration, Operator
from lbmlearn.registry import as_spec
from lbmlearn.version import __version__

_PAPER_SPEED, _PAPER_F_NEQ = 0.03, 2e-3  # an operator's range until it meets its data
_USUAL_SPEED = 0.08  # the same for a closure
_LEAST_AMPLITUDE = 1e-6


def make_operator(
    *,
    lattice: str = "d2q9",
    network: str | Mapping[str, Any] | nn.Module = "mlp",
    symmetry: SymmetryName = "group_average",
    conservation: ConservationName = "algebraic",
    scaling: bool | None = None,
    head: HeadName | None = None,
    positive: bool = False,
    input_scale: float | None = 4.0,
    output_scale: float | None = 0.03,
    tau: float | None = None,
    tau_range: tuple[float, float] | None = None,
    seed: int = 0,
) -> Operator:
    """Build an untrained collision operator. The defaults give the paper's Sym+Cons.

    With `phi = f / rho`, the lattice's group `G` and the conserving correction `A`, it computes

        post = rho / |G| * sum over g of g^-1 (A g phi + (I - A) head(network(g phi)))

    Args:
        lattice: `d2q9`, `d3q19` or `d3q27`.
        network: `mlp`, `gated`, `lenn`, `relaxation` or `stencil`; a mapping of such a `name` and
            its options; or any module from `(..., q)` to `(..., q)`, which is cast to float64.
            With `tau_range` a module gets `1 / tau` as one more input.
        symmetry: `group_average` or `none`.
        conservation: `algebraic`, `projection`, `soft` (a penalty in the loss) or `none`.
        scaling: Whether the network sees `f / rho`. By default it does, except in the paper's
            Naive, where `symmetry` and `conservation` are both `none`.
        head: `softmax`, `linear`, `relu` or `residual`. By default the one that the network is
            made for, or else `softmax` with scaling and `linear` without.
        positive: Whether to shorten a collision that would make a population negative.
        input_scale: The change of speed that the network sees as of order one, in units of the
            training data's largest speed. None passes the populations as they are.
        output_scale: The correction that an output of one makes, in the same units, or None.
        tau: The relaxation time. By default that of the training data.
        tau_range: `(low, high)`, for one operator over all the relaxation times between.
        seed: Decides the first weights. A module of your own keeps those that it has.

    Returns:
        A float64 module from pre-collision populations `(..., q)` to post-collision ones.
    """
    module, spec = _network(network)
    if is_field_network(spec):
        return make_closure(
            network=spec,
            symmetry=symmetry,
            lattice=lattice,
            tau=tau,
            tau_range=tau_range,
            seed=seed,
        )
    own_head = NETWORKS[spec["name"]].head if module is None else None
    naive = symmetry == conservation == "none" and not own_head
    scaling = not naive if scaling is None else scaling
    if head == "softmax" and not scaling:
        raise InputError("head=softmax sums to 1 at any density, so it needs scaling")
    design = {
        "network": spec,
        "symmetry": symmetry,
        "conservation": conservation,
        "scaling": scaling,
        "head": head or own_head or ("softmax" if scaling and not naive else "linear"),
        "positive": positive,
        "input_scale": input_scale,
        "output_scale": output_scale,
    }
    operator = _untrained(design, module, lattice, tau, tau_range, seed, _PAPER_SPEED)
    if module is not None:
        _check_shapes(operator)
    return operator


def make_closure(
    *,
    network: str | Mapping[str, Any] | nn.Module = "cnn",
    base: str | Mapping[str, Any] = "central_mrt",
    inputs: Sequence[InputName] = ("velocity",),
    symmetry: SymmetryName = "group_average",
    lattice: str = "d2q9",
    tau: float | None = None,
    tau_range: tuple[float, float] | None = None,
    seed: int = 0,
) -> Operator:
    """Build a closure: a classical collision plus a network's correction. Untrained, it is `base`.

    With `U` the largest speed of the training data, and a `gain` for each output that starts at 0,

        post = base(f) + rho U^2 sum over k of gain_k network(u / U)_k e_k

    where `e_k` are the populations of the k-th Hermite moment that is not conserved. So mass and
    momentum are exact for any weights.

    Args:
        network: `cnn`, or a mapping of such a `name` and its options; or any module from
            `(batch, inputs, *shape)` to `(batch, q - 1 - d, *shape)`, which is cast to float64.
            Unpadded convolutions shrink the field, and get a halo of that width: wrapped around,
            or across a wall. A module that pads by itself runs on periodic flows only.
        base: The name of a classical collision, or a mapping of that `name` and its options.
        inputs: The network's channels, in order. `velocity` has `d` of them, `moments` the
            `q - 1 - d` that are out of equilibrium, and `solid` one that is 1 outside the fluid.
        symmetry: `group_average`, over the images of the whole field, or `none`.
        lattice: `d2q9`, `d3q19` or `d3q27`.
        tau: The relaxation time. By default that of the training data.
        tau_range: `(low, high)`, for one closure over all the relaxation times between.
        seed: Decides the first weights. A module of your own keeps those that it has.

    Returns:
        A float64 module from whole periodic fields `(..., *shape, q)` to their collided state.
    """
    module, spec = _network(network)
    if module is None and not is_field_network(spec):
        raise InputError(f"network={spec['name']} corrects no base: build it with make_operator")
    base = as_spec(base)
    if isinstance(inputs, str) or not 0 < len(set(inputs)) == len(inputs):
        raise InputError(f"inputs={inputs!r} must be a list of one or more different fields")
    design = {
        "network": spec,
        "base": base | COLLISIONS.defaults(base.get("name", "")) | base,
        "inputs": inputs,
        "symmetry": symmetry,
        "conservation": "none",
        "scaling": True,
        "head": "residual",
        "input_scale": 1.0,
        "output_scale": 1.0,
    }
    return _untrained(design, module, lattice, tau, tau_range, seed, _USUAL_SPEED)


def build_operator(card: Card, module: nn.Module | None = None) -> Operator:
    """The operator that `card` describes, with new weights or with a user's `module`."""
    if card.architecture.base:
        return CorrectedClosure(card, module)
    if (name := card.architecture.network.get("name")) == MODULE:
        return CellOperator(card, module)
    kind = NETWORKS[name]
    is_whole = issubclass(kind, CollisionNetwork) or getattr(kind, "reach", 0) > 0
    return Closure(card) if is_whole else CellOperator(card)


def is_field_network(spec: Mapping[str, Any]) -> bool:
    """Whether `spec` names a registered network that `make_closure` takes."""
    return spec.get("name") != MODULE and issubclass(NETWORKS[spec.get("name")], FieldNetwork)


def default_tau(tau: float | None, tau_range: tuple[float, float] | None) -> float:
    """`tau`, which must lie in the range, or else the value in the range that is nearest to 1."""
    if tau_range is None:
        return 1.0 if tau is None else tau
    low, high = tau_range
    if not 0.5 < low < high:
        raise InputError(f"tau_range={list(tau_range)} must run from low to high, above 0.5")
    if tau is not None and not low <= tau <= high:
        raise InputError(f"tau={tau:g} is outside tau_range=[{low:g},{high:g}]")
    return min(max(1.0, low), high) if tau is None else tau


def calibrate(operator: Operator, **data: Any) -> None:
    """Write the training data's `teacher`, `data`, taus, `u_max` and `neq_max` on the card.

    A new operator also takes its two scales from them. A trained one keeps its scales, which are
    the units of its weights.
    """
    architecture = operator.card.architecture
    if calibration := operator.calibration:
        if calibration.tau not in (None, data["tau"]):
            raise InputError(
                f"the operator was made for tau={calibration.tau:g}, and the data have "
                f"tau={data['tau']:g}. Leave it out of make_operator"
            )
        amplitude = float(f"{max(data['u_max'], data['neq_max'], _LEAST_AMPLITUDE):.2g}")
        architecture = architecture.model_copy(update=operator.scales_for(calibration, amplitude))
    changes = {**data, "architecture": architecture, "package_version": __version__}
    changes |= {"limits": (), "flows": ()}
    operator.set_card(operator.card.model_copy(update=changes), training=True)


def copy_weights(source: Operator, operator: Operator) -> None:
    """Give `operator` the weights of `source`, and the two scales in whose units they are.

    If only `operator` has a wall network, that keeps its own."""
    own = {key: x for key, x in operator.network.state_dict().items() if key.startswith("wall.")}
    try:
        operator.network.load_state_dict(own | source.network.state_dict())
    except RuntimeError:
        raise InputError(
            f"its weights are those of {_shape(source)}, and this run has {_shape(operator)}"
        ) from None
    scales = source.card.architecture.model_dump(include={"input_scale", "output_scale"})
    architecture = operator.card.architecture.model_copy(update=scales)
    operator.set_card(operator.card.model_copy(update={"architecture": architecture}))


def _network(
    choice: str | Mapping[str, Any] | nn.Module,
) -> tuple[nn.Module | None, dict[str, Any]]:
    """A user's module, if the choice is one, and the card's entry for it."""
    if isinstance(choice, nn.Module):
        return choice, describe_module(choice)
    spec = as_spec(choice)
    return None, NETWORKS.defaults(spec.get("name", "")) | spec


def _untrained(
    design: dict[str, Any], module: nn.Module | None, lattice: str, tau: float | None,
    tau_range: tuple[float, float] | None, seed: int, speed: float,
) -> Operator:  # fmt: skip
    """A new operator. The scales of `design` are in units of `speed`, until it meets its data."""
    with validating():
        card = Card(
            lattice=lattice,
            velocities=get_lattice(lattice).velocities,
            architecture=(architecture := Architecture(**design)),
            teacher=None,
            data={},
            tau=default_tau(tau, tau_range),
            tau_range=tau_range,
            u_max=speed,
            neq_max=_PAPER_F_NEQ,
            seed=seed,
        )
    operator = build_operator(card, module)
    calibration = Calibration(architecture.input_scale, architecture.output_scale, tau)
    scaled = architecture.model_copy(update=operator.scales_for(calibration, speed))
    operator.set_card(card.model_copy(update={"architecture": scaled}))
    operator.calibration = calibration
    return operator


def _shape(operator: Operator) -> str:
    network = dict(operator.card.architecture.network)
    words = [f"network={network.pop('name')}", *(f"network.{k}={v}" for k, v in network.items())]
    words += [f"lattice={operator.lattice.name}"]
    return " ".join(words) + (" over a range of tau" if operator.card.tau_range else "")


@torch.no_grad()
def _check_shapes(operator: Operator) -> None:
    network, q = operator.network, operator.lattice.q
    x = torch.ones(2, q + operator.takes_tau, dtype=torch.float64)
    wanted = f"network must map (n, {x.shape[1]}) to (n, {q}) on {operator.lattice.name}"
    try:
        outputs = network.eval()(x.to(next(network.parameters(), x))).shape[1]
    except RuntimeError as error:
        raise InputError(f"{wanted}: {error}. For a network on fields, use make_closure") from None
    finally:
        network.train()
    if outputs != q:
        raise InputError(f"{wanted}, and gives (n, {outputs})")
