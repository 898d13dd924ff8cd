"""The base class of every source of samples, and their registry."""

from dataclasses import dataclass
from typing import Any, ClassVar

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.splits import Splits
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.collisions import Collision
from lbmlearn.registry import Registry


@dataclass(frozen=True)
class Request:
    """What a run asks of its source."""

    teacher: Collision
    """The chosen classical collision. It also gives the lattice and tau."""
    seed: int = 0
    tau_range: tuple[float, float] | None = None
    engine: Engine = "auto"
    estimate_tau: bool = False
    """Whether the user left tau open."""

    @property
    def taus(self) -> tuple[float, float]:
        """The lowest and the highest relaxation time."""
        return self.tau_range or (self.teacher.tau, self.teacher.tau)


class Source:
    """Makes training, validation and test samples. The test samples do not depend on the seed."""

    name: ClassVar[str]
    kind: ClassVar[str] = Pairs.kind
    taught: ClassVar[bool] = True
    """Whether the samples come from the request's teacher."""
    irregular: ClassVar[bool] = False
    """Whether its pairs fill only a part of their range, as a flow's do. A run then keeps some of
    them, by which `explain` tells what they determine."""
    repeatable: ClassVar[bool] = False
    """Whether `evaluate` tests its operators on its own test samples, made again from the options
    on the card, and not on synthetic pairs."""
    derives_tau: ClassVar[bool] = False
    """Whether the samples have a single tau of their own, which a `tau_range` only bounds."""
    taus: tuple[float, float] | None = None
    """A range of tau for the operator to claim, although the samples have only one."""
    default_tau: ClassVar[float | None] = None
    """The tau of a DataModule that is given none. None leaves it to the request."""

    def load(self, request: Request) -> Splits[Any]:
        raise NotImplementedError


SOURCES: Registry[Source] = Registry("data", __package__)
