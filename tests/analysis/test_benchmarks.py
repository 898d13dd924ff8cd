"""The verdict: what passes, what fails, and what is said about it."""

import itertools
import re
from pathlib import Path

import pytest

import lbmlearn
from lbmlearn.analysis.benchmark import BenchmarkResult, verdict
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9
from support import NO_FLOWS, QUIET, ROOT, collision, flow, read_json

PLUGIN = """
from functools import cached_property

import torch

from lbmlearn.lbm.boundaries import bounce_back, origins
from lbmlearn.lbm.flows import FLOWS, Flow


@FLOWS.register("couette")
class Couette(Flow):
    defaults = {"size": 8, "speed": 0.1, "tau": 1.0}

    def default_steps(self):
        return 40

    @cached_property
    def links(self):
        y = origins(self.lattice, self.shape)[..., 1]
        velocity = torch.zeros(*y.shape, 2, dtype=torch.float64)
        velocity[..., 0][y >= self.scales.size] = self.scales.speed
        return bounce_back(self.lattice, (y < 0) | (y >= self.scales.size), velocity)
"""


class Restless(BGK):
    """BGK, with a tau that wavers by a thousandth."""

    def __init__(self, tau):
        super().__init__(D2Q9, tau)
        self.wobble = itertools.cycle([0] * 10 + [1e-3] * 7)

    def collide(self, f, tau):
        return super().collide(f, tau + next(self.wobble))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("taylor_green", {"size": 16, "steps": 200}),
        ("channel", {"size": 8}),
        ("channel", {"size": 8, "period": 400, "steps": 800}),
        ("kolmogorov", {"size": 8}),
        ("cylinder", {"size": 4, "steps": 500}),
    ],
)
def test_a_viscosity_that_is_off_by_a_twentieth_fails(name, options):
    benchmark = FlowBenchmark(flow(name, 0.8, **options), collision(tau=0.8))
    assert benchmark.run(collision(tau=0.8001)).passed
    result = benchmark.run(collision(tau=0.815))
    assert result.passed is False
    assert f"loses {name}" in result.remark


def test_a_right_start_does_not_excuse_a_wrong_end():
    result = FlowBenchmark(flow("taylor_green", 1.0), collision(tau=1.0)).run(collision(tau=1.008))
    assert result.metrics["decay_rate_error"] < 0.02 < 0.1 < result.metrics["field_error"] < 0.49
    assert verdict([result]).startswith("FAIL: the operator loses taylor_green (field_error")


def benchmark_of(operator, spec):
    return FlowBenchmark.within(operator.card.u_max, operator.teacher(), spec)


def test_a_vortex_that_has_died_away_is_not_judged_on_its_round_off():
    operator = lbmlearn.load("bgk_d3q19")
    assert benchmark_of(operator, {"name": "taylor_green", "size": 8}).run(operator).passed


@pytest.mark.parametrize("steps", [600, 300])
def test_a_cavity_must_settle_as_the_control_does(steps):
    benchmark = FlowBenchmark(flow("cavity", 0.8, size=8, steps=steps), collision(), "torch")
    good, restless = benchmark.run(collision("bgk", 0.801)), benchmark.run(Restless(0.8))
    assert restless.metrics["centreline_error"] < 1e-3
    assert (good.passed, restless.passed) == (True, False)
    assert restless.remark == "never settles on cavity"
    assert ("too few for either to settle" in good.remark) == (steps == 300)
    assert ("steps_survived" in good.headline) == (steps == 300)
    assert good.metrics["steps_survived"] == steps


def test_a_control_that_blows_up_judges_nothing():
    layer = flow("shear_layer", 0.5001, size=16, speed=0.2, steps=2000)
    result = FlowBenchmark(layer, collision(tau=0.5001)).run(collision(tau=0.6))
    assert result.passed is None
    assert "the control, BGK, diverges" in result.warnings[0]
    assert verdict([result]).startswith("No flow")


def test_a_check_that_is_no_flow_can_fail_an_operator_but_not_pass_it():
    def check(passed):
        return BenchmarkResult("check", {}, (), passed=passed, remark="is so", sufficient=False)

    assert verdict([check(True)]).startswith("No flow")
    assert verdict([check(False)]) == "FAIL: the operator is so."


@pytest.mark.parametrize(
    ("given", "speed"), [({}, 0.009), ({"speed": 0.05}, 0.05), ({"reynolds": 10}, 0.026)]
)
def test_a_benchmark_fits_the_training_range_unless_it_is_set(given, speed):
    operator = lbmlearn.load("sym_cons")
    spec = {"name": "cavity", **given}
    assert benchmark_of(operator, {"name": "cavity"}).flow.scales.speed == 0.026
    operator.card = operator.card.model_copy(update={"u_max": 0.01})
    scales = benchmark_of(operator, spec).flow.scales
    assert scales.speed == pytest.approx(speed, rel=0.01)


def test_evaluate_warns_only_outside_the_range(cli):
    command = ("evaluate", "operator=sym_cons", "data.test_size=20", *NO_FLOWS[::2])
    command += ("rollouts.flows.cavity.steps=60",)
    assert "Warning" not in cli(*command).err
    fast = cli(*command, "rollouts.flows.cavity.speed=0.1", "out=fast")
    assert (
        "cavity: the flow's speed reaches 0.1, and the operator was trained up to 0.03" in fast.err
    )
    assert "speed reaches 0.1" in read_json("fast/metrics.json")["warnings"][0]


def test_the_flow_of_a_plugin_is_a_benchmark(cli, monkeypatch):
    monkeypatch.setattr(FLOWS, "_classes", {name: FLOWS[name] for name in FLOWS.names()})
    Path("my_couette.py").write_text(PLUGIN)
    added = ("plugins=[my_couette]", "+rollouts.flows.couette={size:6}", "rollouts.figures=true")
    outcome = cli("train", "out=run", *QUIET, *added, "rollouts.every=1")
    assert "speed 0.027" in outcome.out
    assert read_json("run/metrics.json")["couette/field_error"] > 0
    assert Path("run/figures/epoch_0001/couette_speed.png").exists()


def test_the_flow_and_the_measures_of_the_manual(monkeypatch):
    monkeypatch.setattr(FLOWS, "_classes", {name: FLOWS[name] for name in FLOWS.names()})
    page = (ROOT / "docs/extending.md").read_text().partition("## A flow")[2]
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {"__name__": __name__})
    benchmark = FlowBenchmark(flow("couette", size=4, steps=200), collision(tau=1.0))
    u = D2Q9.velocity(benchmark.reference.end)[0, :, 0] / 0.02
    assert u.tolist() == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8], rel=1e-3)
    assert "slip_error" in benchmark.run(collision(tau=1.0)).headline


def test_a_flow_inherits_the_measures_of_its_base():
    class Deep(FLOWS["cavity"]):
        pass

    assert "centreline_error" in MEASURES[Deep].limits
    assert "centreline_error" not in MEASURES[FLOWS["channel"]].limits
