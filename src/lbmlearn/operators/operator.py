"""A learned collision: a network inside the layers that give it its laws."""

import hashlib
import json
import math
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.files import plain_data
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.operators.card import Architecture, Card, parse_card
from lbmlearn.operators.conservation import Conservation
from lbmlearn.operators.ends import Head, Whitening
from lbmlearn.operators.networks import NETWORKS
from lbmlearn.operators.networks.module import WrappedModule
from lbmlearn.operators.positivity import keep_positive
from lbmlearn.operators.symmetry import Symmetry


class Calibration(NamedTuple):
    """What a new operator leaves open until it meets its training data."""

    input_scale: float | None
    output_scale: float | None
    """Both are in units of the data's largest speed."""
    tau: float | None
    """The relaxation time that the data must have, if the user named one."""


class Operator(Collision):
    """A learned collision: a float64 module from pre-collision populations `(..., q)` to
    post-collision ones. `make_operator` and `load` make one.

    From the outside in, its layers are positivity, density scaling, symmetry, conservation and the
    network. Conservation sits inside the group average because the algebraic correction favours
    three directions. The weights start at random, drawn from the card's seed.
    """

    name = "learned"
    calibration: Calibration | None = None
    _described: str | None = None
    """The digest of the weights that the card was written for. None while a fit changes them."""

    def __init__(self, card: Card, module: nn.Module | None = None) -> None:
        lattice, design = get_lattice(card.lattice), card.architecture
        super().__init__(lattice, card.tau)
        self.card = card
        wrapped = design.network.get("name") == WrappedModule.name
        kind = WrappedModule if wrapped else NETWORKS[design.network.get("name")]
        if kind.physical and not (design.scaling and design.head == "residual"):
            raise InputError(
                f"network={kind.name} needs model.scaling=true and model.head=residual"
            )
        self.takes_tau = kind.physical or card.tau_range is not None
        self.symmetry = Symmetry(lattice, design.symmetry)
        self.conservation = Conservation(lattice, design.conservation)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(card.seed)  # the CPU's alone, which is forked
            self.network = (
                WrappedModule(design.network, module)
                if wrapped
                else NETWORKS.build(design.network, lattice=lattice, conditions=int(self.takes_tau))
            )
        self.whitening, self.head = self._ends()
        self.reach, self.reads_ghosts = self.network.reach, self.network.reads_ghosts
        self.double()
        self._described = self._digest()

    def set_card(self, card: Card, *, training: bool = False) -> None:
        """Take a card of the same design, with its tau and its scales.

        It describes the present weights or, with `training`, whatever a fit now makes of them.
        """
        self.card, self.tau, self.calibration = card, card.tau, None
        self._described = None if training else self._digest()
        for old, new in zip((self.whitening, self.head), self._ends(), strict=True):
            for buffer, value in zip(old.buffers(), new.buffers(), strict=True):
                buffer.copy_(value)

    def end_training(self) -> None:
        """Bind the card to the weights that a fit has left, so that any later change shows."""
        self._described = self._described or self._digest()

    @property
    def has_outgrown_card(self) -> bool:
        """Whether the weights have changed since the card was written, on data that it lacks."""
        return self._described not in (None, self._digest())

    def architecture(self) -> Architecture:
        """The card's architecture, with the layers that a user's module has by now."""
        design = self.card.architecture
        if not isinstance(self.network, WrappedModule):
            return design
        return design.model_copy(update={"network": WrappedModule.describe(self.network.module)})

    def differences_from(self, card: Card) -> list[str]:
        """The settings, as `key=value` of `card`, under which the same weights mean another
        collision here. The two scales are none of them, since `set_card` takes those."""
        ours, theirs = _design(self.card), _design(card)
        return [f"{key}={value}" for key, value in theirs.items() if ours.get(key) != value]

    def get_extra_state(self) -> Tensor:
        """The card, as the bytes of its JSON: it goes wherever `state_dict` takes the weights."""
        state = {
            "card": self.card.model_dump(mode="json"),
            "calibration": self.calibration,
            "described": self._described or self._digest(),
        }
        return torch.tensor(list(json.dumps(state).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        """Take the card that came with the weights, unless it is that of another design."""
        stored = json.loads(bytes(state.tolist()))
        if self.differences_from(card := parse_card(stored["card"])):
            return
        design = card.architecture.model_copy(update={"network": self.card.architecture.network})
        tau, is_same_card = self.tau, card == self.card
        self.set_card(card.model_copy(update={"architecture": design}))
        self.tau = tau if is_same_card else card.tau
        self.calibration = stored["calibration"] and Calibration(*stored["calibration"])
        self._described = stored["described"]

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A state dict may hold the weights alone, as those of releases up to 0.3 do."""
        if f"{prefix}_extra_state" in state:
            super()._load_from_state_dict(state, prefix, *rest)

    def _digest(self) -> str:
        digest = hashlib.sha256()
        for weight in self.parameters():
            digest.update(weight.detach().cpu().double().numpy().tobytes())
        return digest.hexdigest()

    def _ends(self) -> tuple[Whitening, Head]:
        design, physical = self.card.architecture, self.network.physical
        return (
            Whitening(self.lattice, None if physical else design.input_scale),
            Head(self.lattice, design.head, None if physical else design.output_scale),
        )

    def forward(self, f: Any, tau: Tensor | float | None = None) -> Any:
        """Collide a tensor or a NumPy array of any precision, and return the same kind.

        The arithmetic is that of the weights. Raises `InputError` for a tau outside the training.
        """
        if isinstance(f, np.ndarray):
            return self.forward(torch.tensor(f.copy()), tau).numpy(force=True)
        for extreme in _extremes(tau):
            self.check_tau(extreme)
        if not isinstance(f, Tensor):  # the tracer's stand-in for one
            return super().forward(f, tau)
        like = self.head.gain
        tau = tau.to(like) if isinstance(tau, Tensor) else tau
        post = super().forward(f.to(like), tau)
        return post.to(f) if f.is_floating_point() else post

    def collide_block(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        if not self.reach:
            return self.collide(f, tau)
        post = self.network(f, around, tau)
        return keep_positive(f, post) if self.card.architecture.positive else post

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        if self.reach:
            return super().collide(f, tau)
        if self.card.architecture.scaling:
            rho = f.sum(-1, keepdim=True)
            post = rho * self._collide_scaled(f * (1 / rho), tau)
        else:
            post = self._collide_scaled(f, tau)
        return keep_positive(f, post) if self.card.architecture.positive else post

    def _collide_scaled(self, phi: Tensor, tau: Tensor | float) -> Tensor:
        images = self.symmetry.images(phi)
        x = self.whitening(images)
        if self.takes_tau:
            rate = 1 / (tau.unsqueeze(-1) if isinstance(tau, Tensor) else tau)
            x = torch.cat([x, torch.zeros_like(x[..., :1]) + rate], -1)
        guess = self.head(images, self.network(x))
        return self.symmetry.average(self.conservation(images, guess))

    @property
    def laws(self) -> frozenset[str]:
        """What holds for any weights, of scale, symmetry, mass, momentum and positivity."""
        design = self.card.architecture
        softmax, physical = design.head == "softmax", self.network.physical
        exact = self.conservation.exact or physical
        homogeneous = self.network.homogeneous and not softmax and not self.takes_tau
        equivariant = self.network.equivariant and (physical or design.conservation != "algebraic")
        claims = {
            "scale": design.scaling or homogeneous,
            "symmetry": design.symmetry == "group_average" or equivariant,
            "mass": exact or (softmax and design.scaling),
            "momentum": exact,
            "positivity": design.positive or (softmax and not exact),
        }
        return frozenset(law for law, holds in claims.items() if holds)

    def teacher(self) -> Collision:
        """The collision that this one should equal: BGK, if its data came from elsewhere."""
        spec = self.card.teacher or {"name": "bgk"}
        return COLLISIONS.build(spec, lattice=self.lattice, tau=self.tau)

    def set_tau(self, tau: float) -> None:
        self.tau = self.check_tau(tau)

    def check_tau(self, tau: float) -> float:
        """`tau`, but for rounding. Raises `InputError` unless the operator was trained for it."""
        low, high = self.card.tau_range or (self.card.tau, self.card.tau)
        nearest = min(max(tau, low), high)
        if not math.isclose(tau, nearest, rel_tol=1e-6):
            trained = f"tau={low:g}" if low == high else f"tau from {low:g} to {high:g}"
            raise InputError(
                f"the operator was trained for {trained} and cannot run at tau={tau:g}"
            )
        return nearest


def _design(card: Card) -> dict[str, Any]:
    """What a card says of its operator's form, by dotted key. A user's module has no options."""
    design = card.architecture.model_dump(exclude={"input_scale", "output_scale"})
    name = (network := design.pop("network"))["name"]
    options = {} if name == WrappedModule.name else NETWORKS.defaults(name) | network
    dotted = {f"network.{key}": value for key, value in options.items()}
    return plain_data({"lattice": card.lattice, "network.name": name, **dotted, **design})


def _extremes(tau: Any) -> list[float]:
    """The least and the largest of `tau`, or none where it holds no values, as under `vmap`."""
    if isinstance(tau, Tensor):
        with suppress(RuntimeError):
            return [extreme.item() for extreme in tau.aminmax()]
    return [float(tau)] if isinstance(tau, Real) else []
