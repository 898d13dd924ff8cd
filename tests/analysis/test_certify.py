"""The linear benchmark, the limits that it writes into a card, and the warnings that follow."""

import re
from pathlib import Path

import pytest

import lbmlearn
from lbmlearn.analysis.benchmark import verdict
from lbmlearn.analysis.linear.benchmark import certify
from lbmlearn.lbm.linear.stability import NEUTRAL, growth_at
from lbmlearn.operators.file import pretrained_names
from lbmlearn.operators.validity import limits_at, range_warnings, stability_warnings
from support import NO_FLOWS, collision, make_operator, read_json


def copy_of(rule, **card):
    """An operator that collides as `rule` does, under a card that names BGK as its teacher."""
    operator = make_operator(tau=rule.tau)
    operator.collide = rule.collide
    operator.card = operator.card.model_copy(update=card)
    return operator


def test_an_operator_that_is_unstable_where_its_teacher_is_not_fails():
    result = certify(copy_of(collision("trt", 0.51), u_max=0.1))
    assert result.metrics["viscosity_error"] < 1e-6
    assert "FAIL: the operator is unstable in a stream above 0.05" in verdict([result])


def test_two_faults_read_as_one_sentence():
    trt = collision("trt", 0.505)
    operator = copy_of(collision(tau=0.51), u_max=0.1)
    operator.collide = lambda f, tau: trt(f)
    assert re.fullmatch(
        r"has a viscosity at rest 50% off BGK's and is unstable .*, where BGK is not",
        certify(operator).remark,
    )


def test_an_operator_may_be_as_unstable_as_its_teacher():
    operator = copy_of(collision("trt", 0.51), u_max=0.1, teacher={"name": "trt"})
    result = certify(operator)
    assert result.passed
    assert not verdict([result]).startswith("PASS")  # that takes a flow
    assert limits_at(operator).speed == result.metrics["stable_speed"] < 0.1
    assert "holds up to 0.05" in range_warnings(operator, 0.08, 0)[0]


def test_a_viscosity_that_is_wrong_only_on_the_diagonal_fails():
    bgk = collision(tau=0.6)
    operator, lattice = copy_of(bgk), bgk.lattice
    normal = lattice.c[:, 0] ** 2 - lattice.c[:, 1] ** 2

    def collide(f, tau):
        return bgk(f) + 0.01 * (lattice.non_equilibrium(f) @ normal)[..., None] * normal / 4

    operator.collide = collide
    result = certify(operator)
    assert result.metrics["viscosity"] == pytest.approx(0.1 / 3)
    assert not result.passed
    assert limits_at(operator).speed == 0
    assert result.metrics["viscosity_error"] == pytest.approx((1 / (1 / 0.6 - 0.01) - 0.6) / 0.1)


def test_the_range_widens_only_as_far_as_the_teacher_agrees():
    exact, other = copy_of(collision(tau=0.8)), copy_of(collision("entropic", 0.8))
    for operator in (exact, other):
        assert range_warnings(operator, 0.1, 0.01) != []
        certify(operator)
    assert range_warnings(exact, 0.1, 0.01) == []
    assert len(range_warnings(other, 0.1, 0)) == 1


def test_between_two_taus_the_lower_limits_count():
    operator = lbmlearn.load("bgk_any_tau")
    first, second, *_ = operator.card.limits
    assert first.speed < second.speed
    assert limits_at(operator, second.tau) == second
    assert limits_at(operator, second.tau - 1e-3).speed == first.speed


def test_a_stream_past_the_stable_speed_is_warned_of():
    assert stability_warnings(collision(tau=0.51), 0.1) == []
    assert "only up to 0.17" in stability_warnings(collision(tau=0.51), 0.2)[0]


def test_training_states_the_limits_and_evaluating_finds_them_again(cli):
    on = (*NO_FLOWS, "rollouts.linear=true")
    cli("train", "experiment=gated", "tau=0.6", "optimizer.pairs=200", "logger=csv", "out=run", *on)
    out = cli("evaluate", "operator=run", "out=test", *on, "rollouts.figures=true").out
    (limits,) = lbmlearn.load("run").card.limits
    for folder in ("run", "test"):
        metrics = read_json(f"{folder}/metrics.json")
        assert metrics["linear/viscosity"] == pytest.approx(0.1 / 3)
        assert metrics["linear/stable_speed"] == limits.stable_speed > 0.2
    assert "linear/stable_speed" in out
    assert Path("test/figures/linear_stability.png").is_file()


@pytest.mark.parametrize("name", pretrained_names())
def test_a_pretrained_operator_holds_where_its_card_says(name):
    operator = lbmlearn.load(name)
    stated, result = operator.card.limits, certify(operator)
    assert result.passed
    assert result.metrics["viscosity_error"] < 0.01
    for ours, theirs in zip(operator.card.limits, stated, strict=True):
        assert ours.model_dump() == pytest.approx(theirs.model_dump(), abs=0.003)
        # These met speeds in training at which no stream of BGK's is stable.
        assert theirs.speed >= (
            {"bgk_any_tau": 0.17}
            | dict.fromkeys(
                ["stencil", "stencil_periodic", "stencil_unguarded", "cnn_closure"], 0.1
            )
        ).get(name, operator.card.u_max)
        assert growth_at(operator, theirs.speed, theirs.tau) <= NEUTRAL


def test_bgk_any_tau_holds_in_the_cavity_at_a_reynolds_number_of_1000():
    operator = lbmlearn.load("bgk_any_tau", tau=0.5 + 3 * 0.1 * 96 / 1000)
    assert range_warnings(operator, 0.1, 0.02) + stability_warnings(operator, 0.1) == []
