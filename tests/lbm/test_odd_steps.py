"""A mode that flips at every step hides from even steps. Nothing that judges a run may miss it."""

import pytest
import torch

from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, WindowRollout
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.field import TensorField
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.solver import Rollout, rollout, segments
from lbmlearn.training.objectives import Objective
from support import collision, flow, read_json

SLOW_THIRD = {"name": "central_mrt", "third_rate": 0.07, "tau": 0.51}


def staggered(problem, amplitude):
    """Its start, plus the momentum `(-1)^x`, whose sign any collision and streaming flip."""
    signs = (-1.0) ** positions(problem.shape)[..., :1].double()
    return problem.initial() + 3 * amplitude * problem.scales.speed * signs * D2Q9.w * D2Q9.c[:, 0]


@pytest.mark.parametrize("amplitude", [0, 0.05])
def test_a_run_measures_the_mode_and_is_not_steady_with_it(amplitude):
    channel = flow("kolmogorov", 0.8, size=8, speed=0.01, steps=2000)
    run = rollout(channel, make_stepper(channel, collision()), staggered(channel, amplitude))
    assert run.period_two == pytest.approx(amplitude, abs=1e-4)
    assert run.change < channel.tolerance
    assert run.converged == (not amplitude)


def test_the_force_on_a_body_is_the_mean_of_an_odd_and_an_even_step():
    wake = flow("wake", 0.6, speed=0.04, steps=14)
    stepper, start = make_stepper(wake, collision(tau=0.6)), staggered(wake, 0.3)
    odd, even = (wake.observe(stepper.advance(start, n)[0])["drag"] for n in (13, 14))
    assert abs(odd - even) > 1
    assert rollout(wake, stepper, start).series["drag"][-1] == pytest.approx((odd + even) / 2)


def test_where_a_run_stops_changes_no_observation():
    wake, ends = flow("wake", 0.6, speed=0.04, steps=28), []
    for stops in ((), range(28)):
        first = Rollout.begin(TensorField(D2Q9, staggered(wake, 0.3)))
        *_, last = segments(wake, make_stepper(wake, collision(tau=0.6)), first, stops)
        ends.append((last.series["drag"].tolist(), last.period_two))
    assert ends[0] == ends[1]


def test_the_error_and_the_loss_see_a_run_that_is_right_on_even_steps_alone(tmp_path):
    vortex = flow("taylor_green", 0.8, size=16, speed=1e-3, steps=40)
    vortex.__class__ = type("Often", (type(vortex),), {"snapshot_interval": 10})
    start = staggered(vortex, 0.2)
    vortex.initial = lambda: start
    reference = Reference(vortex, collision(), 1, "auto", tmp_path)
    vars(reference)["state"] = lambda _: start
    truth = reference.trajectory.u[1:]
    odd_error = 2 * 0.2e-3 * 16 / truth.flatten(1).norm(dim=1)
    errors = reference.follow(collision()).errors(reference.trajectory)
    torch.testing.assert_close(errors, odd_error / 2**0.5, rtol=0.02, atol=0)
    objective = Objective()
    run = WindowRollout(Window(reference, 0, 1), collision(), 1, objective.steps_back).run()
    assert objective.misfit(run).norm().item() == pytest.approx(
        odd_error[0].item() / 2 - 0.01, rel=0.02
    )


def test_a_benchmark_fails_a_collision_that_flickers():
    cavity = flow("cavity", 0.51, size=16, speed=0.08, steps=2000)
    benchmark = FlowBenchmark(cavity, collision("central_mrt", 0.51))
    benchmark.measures.limits = {}
    assert "period-two mode" in benchmark.run(collision(**SLOW_THIRD)).remark


@pytest.mark.parametrize(("rate", "warns"), [(0.07, True), (1, False)])
def test_simulate_warns_of_it_with_any_collision(rate, warns, cli):
    cavity = "flow=cavity", "flow.size=16", "flow.speed=0.08", "tau=0.51", "flow.steps=2000"
    chosen = "collision=central_mrt", f"collision.third_rate={rate}"
    outcome = cli("simulate", *cavity, *chosen, "frames=1", "out=run")
    assert ("period-two mode" in outcome.err) == warns
    assert (read_json("run/metrics.json")["period_two"] > 0.01) == warns
    assert "closure" not in outcome.out
