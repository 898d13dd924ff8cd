"""What every learned collision has: a network, a card that describes it, and a range of tau."""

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
from lbmlearn.operators.networks import NETWORKS, Network
from lbmlearn.operators.networks.module import MODULE, describe_module

_SCALES = ("input_scale", "output_scale")


class Calibration(NamedTuple):
    """What a new operator leaves open until it meets its training data."""

    input_scale: float | None
    output_scale: float | None
    """The output's scale, which like the input's is in units of the data's largest speed."""
    tau: float | None
    """The relaxation time that the data must have, if the user named one."""


class Operator(Collision):
    """A learned collision: a float64 module from pre-collision populations `(..., q)` to
    post-collision ones. `make_operator` and `load` make one.

    It is a `CellOperator`, which copies a collision, or a `Closure`, which corrects a coarse grid.
    """

    name = "learned"
    calibration: Calibration | None = None
    _described: str | None = None
    """The digest of the weights that the card was written for. None while a fit changes them."""

    network: Network
    takes_tau = True
    """Whether its weights serve any tau, and not only the one that they were fitted to."""
    images = 1
    """How often it evaluates its network for one collision."""
    rest: Tensor

    def __init__(self, card: Card, module: nn.Module | None = None) -> None:
        """The weights start at random, drawn from the card's seed, but for a user's `module`."""
        super().__init__(get_lattice(card.lattice), card.tau)
        if card.velocities != self.lattice.velocities:
            raise InputError(f"its velocities are not those of {card.lattice}")
        self.card = card
        self.register_buffer("rest", self.lattice.w.clone(), persistent=False)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(card.seed)  # the CPU's alone, which is forked
            self._build(module)
        self.double()
        self._described = self._digest()

    def set_card(self, card: Card, *, training: bool = False) -> None:
        """Take a card of the same design, with its tau and its scales.

        It describes the present weights or, with `training`, whatever a fit now makes of them.
        """
        self.card, self.tau, self.calibration = card, card.tau, None
        self._described = None if training else self._digest()
        self._rescale()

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
        if design.network["name"] != MODULE:
            return design
        return design.model_copy(
            update={"network": describe_module(self.network.get_submodule("module"))}
        )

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
        """Load a state dict, which may hold the weights alone, as those of releases up to 0.3
        do."""
        if f"{prefix}_extra_state" in state:
            super()._load_from_state_dict(state, prefix, *rest)

    def _digest(self) -> str:
        digest = hashlib.sha256()
        for weight in self.parameters():
            digest.update(weight.detach().cpu().double().numpy().tobytes())
        return digest.hexdigest()

    def scales_for(self, calibration: Calibration, speed: float) -> dict[str, float | None]:
        """The card's two scales, for training data with this largest `speed`."""
        relative = calibration._asdict()
        return {key: relative[key] and relative[key] * speed for key in _SCALES}

    def _build(self, module: nn.Module | None) -> None:
        """Make the `network` that the card describes, and the layers around it."""
        raise NotImplementedError

    def _rescale(self) -> None:
        """Take the two scales from the card."""

    def forward(self, f: Any, tau: Tensor | float | None = None) -> Any:
        """The post-collision populations `(..., q)` of `f`: a tensor or a NumPy array of any
        precision, as `f` is. `tau` is by default the operator's, or else a number or `(..., 1)`.

        The arithmetic is that of the weights. Raises `InputError` for a tau outside the training.
        """
        if isinstance(f, np.ndarray):
            return self.forward(torch.tensor(f.copy()), tau).numpy(force=True)
        for extreme in _extremes(tau):
            self.check_tau(extreme)
        if not isinstance(f, Tensor):  # the tracer's stand-in for one
            return super().forward(f, tau)
        like = self.rest
        tau = tau.to(like) if isinstance(tau, Tensor) else tau
        post = super().forward(f.to(like), tau)
        return post.to(f) if f.is_floating_point() else post

    @property
    def laws(self) -> frozenset[str]:
        """The laws that hold for any weights: a set of `scale`, `symmetry`, `mass`, `momentum` and
        `positivity`."""
        raise NotImplementedError

    def teacher(self) -> Collision:
        """The collision that this one should equal: BGK, if its data came from elsewhere."""
        spec = self.card.teacher or {"name": "bgk"}
        return COLLISIONS.build(spec, lattice=self.lattice, tau=self.tau)

    def control(self, teacher: Collision) -> Collision:
        """The classical collision to beat on a coarse grid, if `teacher` made the fine runs."""
        return teacher

    @property
    def taus(self) -> tuple[float, float]:
        """The lowest and the highest relaxation time that it was trained for."""
        return self.card.tau_range or (self.card.tau, self.card.tau)

    def set_tau(self, tau: float) -> None:
        self.tau = self.check_tau(tau)

    def check_tau(self, tau: float) -> float:
        """`tau`, but for rounding. Raises `InputError` unless the operator was trained for it."""
        low, high = self.taus
        nearest = min(max(tau, low), high)
        if not math.isclose(tau, nearest, rel_tol=1e-6):
            trained = f"tau={low:g}" if low == high else f"tau from {low:g} to {high:g}"
            raise InputError(
                f"the operator was trained for {trained} and cannot run at tau={tau:g}"
            )
        return nearest


def _design(card: Card) -> dict[str, Any]:
    """What a card says of its operator's form, by dotted key. A user's module has no options."""
    design = card.architecture.model_dump(exclude=set(_SCALES))
    name = (network := design.pop("network"))["name"]
    options = {} if name == MODULE else NETWORKS.defaults(name) | network
    dotted = {f"network.{key}": value for key, value in options.items()}
    return plain_data({"lattice": card.lattice, "network.name": name, **dotted, **design})


def _extremes(tau: Any) -> list[float]:
    """The least and the largest of `tau`, or none where it holds no values, as under `vmap`."""
    if isinstance(tau, Tensor):
        with suppress(RuntimeError):
            return [extreme.item() for extreme in tau.aminmax()]
    return [float(tau)] if isinstance(tau, Real) else []
