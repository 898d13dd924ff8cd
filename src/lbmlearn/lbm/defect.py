"""Defect correction: the steady state of a costly collision, at about the price of a cheap one."""

from torch import Tensor

from lbmlearn.lbm.stepper import Stepper, TorchStepper

_RENEWED_EVERY = 50  # steps


class DefectStepper(TorchStepper):
    """Takes the steps of `cheap`, and adds what a step of `costly` lately differed by.

    Once the flow is steady that difference is up to date, so the state is a steady one of `costly`.
    The way there is not its own, and only `costly` itself can show that the state is stable.
    """

    def __init__(self, cheap: Stepper, costly: Stepper) -> None:
        super().__init__(cheap.flow, lambda f: f)
        self.cheap, self.costly = cheap, costly
        self._defect: Tensor | None = None

    def _step(self, f: Tensor, time: int) -> Tensor:
        ahead = _next(self.cheap, f, time)
        if self._defect is None or time % _RENEWED_EVERY == 0:
            self._defect = _next(self.costly, f, time) - ahead
        return ahead + self._defect


def _next(stepper: Stepper, f: Tensor, time: int) -> Tensor:
    """The populations one step after `f`, or NaN if they are not physical."""
    after, done = stepper.advance(f, 1, time)
    return after if done else after * float("nan")
