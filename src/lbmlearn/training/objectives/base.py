"""The two kinds of terms of an objective, and their registry."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

from torch import Tensor

from lbmlearn.data.windows import WindowRun
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Count, NonNegative, Registry


class Term:
    """Some residuals. The objective holds the sum of their squares, each times `weight` squared."""

    name: ClassVar[str] = ""

    def __init__(self, *, weight: NonNegative = 1.0) -> None:
        self.weight = weight

    def weight_in(self, epoch: int) -> float:
        """The factor on the residuals in an epoch, counted from 0."""
        return self.weight


class WindowTerm(Term):
    """A term that compares the operator's run of a window with the fine run.

    With `within`, only the snapshots in so many first steps of a window count, and at least one.
    """

    within: int | None = None
    steps_back: ClassVar[int] = 0
    """How many steps before each snapshot it reads too, from the run's `history`."""

    def __init__(self, *, weight: NonNegative = 1.0, within: Count | None = None) -> None:
        super().__init__(weight=weight)
        self.within = within

    def residuals(self, run: WindowRun) -> Tensor:
        """Differentiable, and of any shape. The objective takes the sum of their squares over the
        number of snapshots, so each snapshot's should be on the scale of a relative error."""
        raise NotImplementedError


class Part(NamedTuple):
    """Some residuals of the operator's present weights."""

    residuals: Callable[[], Tensor]
    tau: float | None = None
    """The tau at which they run the operator. None if they follow from the weights by autograd."""


class OperatorTerm(Term):
    """A penalty on the operator itself, which needs no window."""

    def residuals(self, operator: Operator) -> Tensor:
        """Differentiable, and of any shape."""
        raise NotImplementedError

    def parts(self, operator: Operator, engine: Engine) -> list[Part]:
        """The same residuals, split by the tau at which they run the operator."""
        return [Part(lambda: self.residuals(operator))]


TERMS: Registry[Term] = Registry("objective", __package__)
