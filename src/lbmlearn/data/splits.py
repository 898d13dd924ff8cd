"""What a source of data hands to a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.windows import Windows

Samples = Pairs | Windows
"""Training samples. `kind` names their type, and `metric` names what their `error` measures."""
S = TypeVar("S", bound=Samples, covariant=True)


@dataclass(frozen=True)
class Splits(Generic[S]):
    train: S
    validation: S
    test: S
    tau: float
    """The relaxation time that the samples stand for, stated or estimated."""
    teacher: dict[str, Any] | None = None
    """The classical collision that the samples of an untaught source were found to follow."""
    terms: Sequence[Mapping[str, Any]] = ()
    """What the source's options add to a closure's objective: each term's name and options."""
    drawn: int | None = None
    """How many of the training samples each epoch draws. By default it takes all."""
