"""Where an operator holds: measured once for its card, and looked up to warn of a flow past it."""

import logging
import math
from collections.abc import Callable, Iterable, Set
from itertools import takewhile

import torch

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows.base import KINDS
from lbmlearn.lbm.lattice import relaxation_time, spread_taus
from lbmlearn.lbm.linear.jacobian import collide, without_conserved
from lbmlearn.lbm.linear.stability import NEUTRAL, growth_at, stable_speed
from lbmlearn.lbm.linear.streams import in_streams
from lbmlearn.operators.card import Card, Limits
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

VISCOSITY_LIMIT = 0.02
"""The share by which the viscosity at rest may differ from the teacher's."""
AGREEMENT = 0.01
"""An operator equals its teacher where it is closer than this share of the viscosity would move."""

_MARGIN = 1.05  # by which a flow may pass a limit without a warning
_VISCOSITY_FACTOR = 4  # at most, between neighbouring taus of a card
_SPEEDS = [step / 100 for step in range(1, 51)]
_NON_EQUILIBRIA = [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1]
_STATES = 64


def measure_limits(operator: Operator) -> tuple[Limits, ...]:
    """The limits at the operator's own tau, and at taus that span its range."""
    return tuple(_measure(operator, tau) for tau in _taus(operator))


def viscosity_error(operator: Operator, tau: float) -> float:
    """The relative error of the viscosity at rest, for the waves of the worst direction."""
    ours, theirs = (in_streams(c, 0, tau)[:, 0] for c in (operator, operator.teacher()))
    return (ours / theirs.mean() - 1).abs().nan_to_num(math.inf, math.inf).max().item()


def verified_card(operator: Operator) -> Card:
    """The operator's card, less every claim that its present weights contradict.

    Weights that were trained out of lbmlearn's sight get the tau that they are measured to have.
    Any others with a wrong viscosity keep their data's tau, and hold up to a speed of zero.
    """
    card, is_stale = operator.card, operator.has_outgrown_card
    if not is_stale and (card.limits or not card.data):  # measured already, or untrained
        return card
    operator = operator.at_tau(card.tau)  # a twin, whose card may change
    wrong = [tau for tau in _taus(operator) if viscosity_error(operator, tau) > VISCOSITY_LIMIT]
    if wrong and is_stale and not operator.takes_tau and (tau := _measured_tau(operator)):
        log.warning("The weights relax at tau=%g, so the file says that, not tau=%g", tau, card.tau)
        operator.card = card.model_copy(update={"tau": tau, "teacher": None, "data": {}})
        operator.tau, wrong = tau, []
    if wrong:
        log.warning(
            "At tau=%g the operator's viscosity is %.3g%% off its teacher's, so the file says that "
            "it holds at no speed", wrong[0], 100 * viscosity_error(operator, wrong[0]),
        )  # fmt: skip
    nowhere = [Limits(tau=tau, speed=0, non_equilibrium=0, stable_speed=0) for tau in wrong]
    limits = measure_limits(operator) if card.limits else tuple(nowhere)
    return operator.card.model_copy(
        update={"limits": limits, "flows": () if is_stale else card.flows}
    )


def limits_at(operator: Operator, tau: float | None = None) -> Limits:
    """The lower of the card's limits on either side of `tau`, or else its training range."""
    card, tau = operator.card, operator.tau if tau is None else tau
    trained = Limits(
        tau=tau, speed=card.u_max, non_equilibrium=card.neq_max, stable_speed=card.u_max
    )
    rows = sorted(card.limits, key=lambda row: row.tau) or [trained]
    sides = [row for row in rows if row.tau <= tau][-1:] + [row for row in rows if row.tau >= tau][
        :1
    ]
    lowest = {name: min(getattr(row, name) for row in sides) for name in Limits.model_fields}
    return Limits(**lowest | {"tau": tau})


def range_warnings(
    operator: Operator, speed: float, f_neq: float, tau: float | None = None
) -> list[str]:
    """A warning for each of a flow's peaks, from `Lattice.extent`, past the operator's limits."""
    card, limits = operator.card, limits_at(operator, tau)
    peaks = {
        "speed": (speed, limits.speed, card.u_max),
        "non-equilibrium part": (f_neq, limits.non_equilibrium, card.neq_max),
    }
    return [
        f"the flow's {name} reaches {peak:.3g}, and the operator was trained up to {seen:.3g}"
        + ("" if math.isclose(limit, seen) else f" and holds up to {limit:.3g}")
        for name, (peak, limit, seen) in peaks.items()
        if peak > _MARGIN * limit
    ]


def kinds_held(operator: Operator) -> frozenset[str]:
    """The `Flow.kinds` on which a closure is known to hold: at least those without a drive."""
    return frozenset(operator.card.flows or ("periodic", "walls"))


def kind_warnings(operator: Operator, kinds: Set[str] = KINDS) -> list[str]:
    """Whether a closure is not known to hold on one of these kinds of flow. A copy of a collision
    sees one cell, and so no kind."""
    if not isinstance(operator, Closure) or not (others := kinds - kinds_held(operator)):
        return []
    return [
        f"the closure is not known to hold on flows with {' or '.join(sorted(others))}, and may "
        f"blow up or flicker there. Its card lists: {', '.join(sorted(kinds_held(operator)))}"
    ]


def stability_warnings(collision: Collision, speed: float) -> list[str]:
    """Whether waves grow in a uniform stream of a flow's speed. The collision may be classical."""
    if (rate := growth_at(collision, speed)) <= NEUTRAL:
        return []
    return [
        f"the flow's speed reaches {speed:.3g}, and at tau={collision.tau:g} this collision is "
        f"stable in a uniform stream only up to {stable_speed(collision):g}. "
        f"Small waves may grow by {100 * math.expm1(rate):.2g}% a step"
    ]


def _taus(operator: Operator) -> list[float]:
    low, high = operator.card.tau_range or (operator.tau, operator.tau)
    count = 1 + math.ceil(math.log((high - 0.5) / (low - 0.5), _VISCOSITY_FACTOR))
    inner = spread_taus(low, high, count)[1:-1]
    between = [round(tau, 1 - math.floor(math.log10(tau - 0.5))) for tau in inner]  # two digits
    return sorted({low, *between, high, operator.tau})


def _measured_tau(operator: Operator) -> float | None:
    """The tau of the viscosity at rest, to three digits of that. None unless it is positive."""
    excess = relaxation_time(in_streams(operator, 0)[:, 0].mean().item()) - 0.5
    return round(0.5 + float(f"{excess:.3g}"), 12) if 1e-9 < excess < math.inf else None


def _measure(operator: Operator, tau: float) -> Limits:
    """The training range, widened for as long as the teacher agrees: in speed, then off it."""
    stable, teacher = stable_speed(operator, tau), operator.teacher()
    speed, f_neq = min(operator.card.u_max, stable), operator.card.neq_max
    if not operator.reach:  # what reads its neighbours copies no teacher
        speeds = [x for x in _SPEEDS if x <= stable]
        speed = _widen(speed, speeds, lambda x: _agree(operator, teacher, tau, x, f_neq))
        f_neq = _widen(f_neq, _NON_EQUILIBRIA, lambda x: _agree(operator, teacher, tau, speed, x))
    speed *= viscosity_error(operator, tau) <= VISCOSITY_LIMIT
    return Limits(tau=tau, speed=speed, non_equilibrium=f_neq, stable_speed=stable)


def _widen(start: float, ladder: Iterable[float], holds: Callable[[float], bool]) -> float:
    return max(takewhile(holds, (rung for rung in ladder if rung > start)), default=start)


@torch.no_grad()
def _agree(operator: Operator, teacher: Collision, tau: float, speed: float, f_neq: float) -> bool:
    """Whether the operator equals its teacher on random states of this speed and `f_neq`."""
    lattice, generator = operator.lattice, torch.Generator().manual_seed(0)
    u, noise = (
        torch.randn(_STATES, width, dtype=torch.float64, generator=generator)
        for width in (lattice.d, lattice.q)
    )
    u = speed * u / u.norm(dim=-1, keepdim=True)
    noise = noise * lattice.w.sqrt() @ without_conserved(lattice).T
    noise = f_neq * noise / noise.abs().amax(-1, keepdim=True)
    f = lattice.equilibrium(torch.ones_like(u[:, :1]), u) + noise
    ours, theirs = (collide(collision, f, u[:, None], tau) for collision in (operator, teacher))
    change_of_rate = AGREEMENT * (tau - 0.5) / tau**2
    return bool((ours - theirs).norm() < change_of_rate * noise.norm())
