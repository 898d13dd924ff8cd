"""Levenberg-Marquardt on known problems, and on trajectories."""

import math

import pytest
import torch

from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, Windows
from lbmlearn.training.modules.trajectories import TrajectoryModule
from lbmlearn.training.objectives.base import Part
from lbmlearn.training.objectives.jacobian import least_squares
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares, LevenbergMarquardt
from support import collision, flow, make_operator, weights


def minimum(residuals, start, iterations, **options):
    point = torch.tensor(start, dtype=torch.float64)
    problem = LeastSquares([point], residuals, **options)
    LevenbergMarquardt([point], iterations=iterations).minimise(problem)
    return point.tolist()


def test_rosenbrock_by_finite_differences():
    def valley(w):
        return torch.stack([10 * (w[1] - w[0] ** 2), 1 - w[0]])

    assert minimum(valley, [-1.2, 1.0], 40) == pytest.approx([1, 1], abs=1e-9)


def test_a_step_that_leaves_the_finite_region_is_not_taken():
    # From 10, the undamped step on log(w) = 0 leads to -13.
    assert minimum(torch.log, [10.0], 20) == pytest.approx([1.0], abs=1e-9)


def test_a_step_is_found_beside_a_steep_penalty_that_is_not_yet_in_force():
    operator = make_operator("none", "none", "relaxation", tau=0.51, options={"width": 1})
    point = torch.zeros(1, dtype=torch.float64, requires_grad=True)
    parts = [Part(lambda: point - 1), Part(lambda: 1e6 * (point - 1e-4).relu())]
    LevenbergMarquardt([point]).minimise(least_squares(parts, operator, [point], 1))
    assert point.item() == pytest.approx(1e-4, rel=0.1)


def test_scaled_damping_does_not_depend_on_the_units_of_the_weights():
    def uneven(w):
        return torch.stack([1e4 * (w[0] - 1), w[1] - 1])

    assert minimum(uneven, [0.0, 0.0], 2, scaled=True) == pytest.approx([1, 1], abs=1e-5)
    assert minimum(uneven, [0.0, 0.0], 2)[1] < 0.01


def test_the_residuals_of_a_window_are_its_weighted_velocity_errors(tmp_path):
    turbulence = flow("decaying_turbulence", 0.51, size=16, speed=0.05, steps=40)
    reference = Reference(turbulence, collision(), 2, "torch", tmp_path)
    operator = make_operator("none", "none", "relaxation", tau=0.51, options={"width": 1})
    module = TrajectoryModule(
        operator, optimizer="levenberg_marquardt", iterations=1, engine="torch"
    )
    batch = Windows([Window(reference, 1, 3, weight=0.5, stride=2)])

    error = math.exp(module.loss(batch).item())  # through the differentiable solver
    start = module.least_squares(batch).residuals(weights(operator)).square().sum().item()
    assert start == pytest.approx(error**2, rel=1e-9)
    assert module.configure_optimizers()["optimizer"].minimise(module.least_squares(batch)) < start
