"""The two kinds of terms of an objective, and their registry."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

from torch import Tensor

from lbmlearn.data.windows import WindowRun
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Count, NonNegative, Registry


class Term:
    """A term of an objective: residuals, whose squares count `weight` squared times."""

    name: ClassVar[str] = ""

    def __init__(self, *, weight: NonNegative = 1.0) -> None:
        self.weight = weight

    def weight_in(self, epoch: int) -> float:
        """The factor on the residuals in an epoch, counted from 0."""
        return self.weight


class WindowTerm(Term):
    """A term that compares the operator's run of a window with the fine run.

    Args:
        weight: The factor on its residuals.
        within: If given, only the snapshots in so many first steps count, but at least one.
    """

    within: int | None = None
    steps_back: ClassVar[int] = 0
    """The number of steps before each snapshot that it reads too, from the run's `history`."""

    def __init__(self, *, weight: NonNegative = 1.0, within: Count | None = None) -> None:
        super().__init__(weight=weight)
        self.within = within

    def residuals(self, run: WindowRun) -> Tensor:
        """The residuals of a window's `run`: a differentiable tensor of any shape. The objective
        takes the sum of their squares over the number of snapshots, so each snapshot's should be on
        the scale of a relative error."""
        raise NotImplementedError


class Part(NamedTuple):
    """A function that gives residuals of the operator's present weights."""

    residuals: Callable[[], Tensor]
    tau: float | None = None
    """The tau at which they run the operator. None if they follow from the weights by autograd."""


class OperatorTerm(Term):
    """A penalty on the operator itself, which needs no window.

    Args:
        weight: The factor on its residuals.
    """

    def residuals(self, operator: Operator) -> Tensor:
        """The residuals of the `operator`: a differentiable tensor of any shape."""
        raise NotImplementedError

    def parts(self, operator: Operator, engine: Engine) -> list[Part]:
        """The term's residuals, split by the tau at which they run the operator."""
        return [Part(lambda: self.residuals(operator))]


TERMS: Registry[Term] = Registry("objective", __package__)
