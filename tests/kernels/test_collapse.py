"""A collapsed operator against the network that it came from."""

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.analysis.laws import violations
from lbmlearn.kernels.lowering import polynomial_of, program_of
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import D3Q19
from support import collision, make_operator, pairs


def fast_and_rough(lattice):
    return pairs(collision(lattice=lattice), 300, u_max=0.3, sigma_max=0.03 * lattice.w.min()).pre


class Evaluated(Collision):
    def __init__(self, program, lattice):
        super().__init__(lattice, 1.0)
        self.program = program

    def collide(self, f, tau):
        inputs = {"f": f.movedim(-1, 0).numpy(), "tau": [tau]}
        return torch.from_numpy(np.stack(self.program.evaluate(inputs)["post"], -1))


@pytest.mark.parametrize("name", ["bgk", "bgk_any_tau", "bgk_d3q19", "bgk_d3q27"])
def test_a_pretrained_copy_of_bgk_is_as_short_as_bgk(name):
    operator = lbmlearn.load(name)
    lattice, f = operator.lattice, fast_and_rough(operator.lattice)
    program = program_of(operator, lattice)
    assert program.operations <= program_of(collision(lattice=lattice), lattice).operations
    assert (Evaluated(program, lattice)(f) - operator(f)).abs().max() < 1e-10
    assert max(violations(Evaluated(program, lattice), f).values()) < 1e-14


@pytest.mark.parametrize("tau", [0.6, 1.7])
def test_random_weights_over_a_range_of_tau(tau):
    operator = make_operator(
        "group_average", "projection", "gated", tau_range=(0.6, 2), positive=True, output_scale=1
    )
    f, program = (
        fast_and_rough(operator.lattice),
        program_of(operator, operator.lattice, tau_input=True),
    )
    assert program != program_of(operator, operator.lattice, tau_input=True, tolerance=0)
    assert (Evaluated(program, operator.lattice)(f, tau) - operator(f, tau)).abs().max() < 1e-13


def test_what_is_dropped_stays_within_the_bound_and_breaks_no_law():
    scales = {"input_scale": 1, "output_scale": 0.1}
    operator = make_operator("group_average", "projection", "gated", D3Q19, **scales)
    whole, cut = (polynomial_of(operator, tolerance=x) for x in (1e-14, 2e-4))
    f, collide = fast_and_rough(D3Q19), Evaluated(cut.program(False), D3Q19)
    error = ((collide(f) - operator(f)) / f.sum(-1, keepdim=True)).abs().max()
    assert 2 * D3Q19.q < len(cut.terms) < len(whole.terms)
    assert 1e-7 < error <= cut.bound <= 2e-4
    assert max(violations(collide, f).values()) < 1e-14


def test_the_terms_come_from_the_weights_and_not_from_the_teacher():
    operator = lbmlearn.load("bgk")
    terms = {term[:2]: term.coefficient for term in polynomial_of(operator).terms}
    assert terms["xy", ("x", "y")] == pytest.approx(1, abs=1e-9)
    operator.network.output.weight.data *= 0.75
    terms = {term[:2]: term.coefficient for term in polynomial_of(operator).terms}
    assert terms["xy", ("x", "y")] == pytest.approx(0.75, abs=1e-9)
    assert terms["xy", ("xy",)] == pytest.approx(0.25, abs=1e-9)


@pytest.mark.parametrize(
    "design",
    [
        {"network": "mlp"},
        {"network": "gated", "options": {"gate": "silu"}},
        {"network": "gated", "scaling": False},
        {"network": "gated", "options": {"depth": 4, "units": 1}},
    ],
    ids=["relu", "silu", "unscaled", "too many terms"],
)
def test_anything_else_is_left_as_it_is(design):
    assert polynomial_of(make_operator("none", "projection", **design)) is None
