"""The curves of the benchmarks, as data."""

import math

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.analysis.static import error_against_speed
from support import collision, flow, make_operator

BGK = collision(tau=0.8)


def curve(name, of, on):
    return FlowBenchmark(on, BGK, "torch").run(of).curves[name]()


def wild():
    return make_operator("none", "none", tau=0.8, output_scale=1e4)


def test_the_decay_is_the_analytic_one_and_ends_where_a_run_diverges():
    vortex = flow("taylor_green", 0.8, size=32, speed=0.01, steps=200)
    decay, lost = curve("decay", BGK, vortex), curve("decay", wild(), vortex)
    exact = decay["learned"][0] * np.exp(-2 * 0.1 * (2 * math.pi / 32) ** 2 * decay["step"])
    assert decay["analytic"] == pytest.approx(exact)
    assert decay["learned"] == pytest.approx(exact, rel=0.01)
    assert lost["step"].tolist() == decay["step"].tolist()
    assert lost["teacher"].tolist() == decay["learned"].tolist()
    assert np.isnan(lost["learned"][1:]).all()


def test_the_centrelines_are_those_of_a_vortex_under_the_lid():
    cavity = flow("cavity", 0.8, size=12, speed=0.02)
    lines = curve("centrelines", BGK, cavity)
    assert lines["u_learned"].mean() == pytest.approx(0, abs=0.01)  # what goes right comes back
    assert lines["u_learned"][-1] > 0.7
    assert lines["v_learned"][2] > 0.1 > -0.1 > lines["v_learned"][-3]
    assert list(curve("centrelines", wild(), cavity)) == ["position", "u_teacher", "v_teacher"]


@torch.no_grad()
def test_the_error_against_speed_grows_outside_the_training_range():
    inside, outside = error_against_speed(lbmlearn.load("sym_cons"), np.array([0.02, 0.3]))
    assert inside < 1e-6 < 1e-3 < outside


@torch.no_grad()
@pytest.mark.parametrize("name", ["bgk_any_tau", "bgk_d3q19"])
def test_an_exact_copy_has_no_error_at_any_speed(name):
    assert error_against_speed(lbmlearn.load(name), np.array([-0.3, 0, 0.3])).max() < 1e-12
