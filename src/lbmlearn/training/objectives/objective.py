"""A list of weighted terms, as one sum of squares."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from lbmlearn.data.windows import WindowRun
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import as_spec
from lbmlearn.training.objectives.base import TERMS, OperatorTerm, Part, Term, WindowTerm

TermChoice = str | Mapping[str, Any] | Term | type[Term]
"""A term's name, a mapping of that `name` and its options, a term, or its class."""
_ODD_STEPS = {"name": "period_two", "tolerance": 0.01}


class Objective:
    """The terms `chosen`, by default the velocity's error, and those of the data that they lack.

    Unless either names it, `period_two` joins them with a tolerance that no smooth flow exceeds.
    """

    def __init__(
        self, chosen: Sequence[TermChoice] | None = None, of_data: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        chosen = ["velocity"] if chosen is None else chosen
        if isinstance(chosen, str | Mapping) or not isinstance(chosen, Sequence) or not chosen:
            raise InputError(f"objective={chosen!r} must be a list of terms, such as ['velocity']")
        terms = list(map(_build, chosen))
        if not any(isinstance(term, WindowTerm) for term in terms):
            raise InputError("the objective needs a term that reads the data, such as `velocity`")
        self.specs = [as_spec(x) for x in chosen if isinstance(x, str | Mapping)]
        """The terms that were given by name, which a card can hold."""
        for spec in (*of_data, _ODD_STEPS):
            if spec["name"] not in {term.name for term in terms}:
                terms.append(_build(spec))
                self.specs.append(dict(spec))
        self._of_windows = [term for term in terms if isinstance(term, WindowTerm)]
        self._of_operator = [term for term in terms if isinstance(term, OperatorTerm)]
        self.steps_back = max(term.steps_back for term in self._of_windows)

    def misfit(self, run: WindowRun, epoch: int = 0) -> Tensor:
        """The weighted residuals of a window. Their squares add up to a mean over its snapshots."""

        def weighted(term: WindowTerm) -> Tensor:
            seen = run.until(term.within) if term.within else run
            weight = term.weight_in(epoch) * run.window.weight / math.sqrt(len(seen.u))
            return weight * term.residuals(seen).flatten()

        return torch.cat([weighted(term) for term in self._of_windows])

    def penalties(self, operator: Operator, epoch: int, engine: Engine, share: float) -> list[Part]:
        """The weighted residuals that need no window, for a batch that is `share` of an epoch."""

        def weighted(weight: float, part: Part) -> Tensor:
            return weight * share**0.5 * part.residuals().flatten().to(operator.rest.device)

        return [
            Part(partial(weighted, term.weight_in(epoch), part), part.tau)
            for term in self._of_operator
            for part in term.parts(operator, engine)
        ]


def _build(choice: TermChoice) -> Term:
    if isinstance(choice, str | Mapping):
        return TERMS.build(as_spec(choice))
    term = choice() if isinstance(choice, type) else choice
    if not isinstance(term, WindowTerm | OperatorTerm):
        raise InputError(f"a {type(term).__name__} is neither a WindowTerm nor an OperatorTerm")
    return term
