"""`lbmlearn explain` reads a collision law out of an operator."""

import re

import numpy as np
import pytest
import torch

import lbmlearn
from dumps import flow_states, noisy, recursive_regularized
from lbmlearn.analysis.explain.explanation import explain
from lbmlearn.analysis.explain.moments import moment_laws
from lbmlearn.analysis.explain.sums import spell
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.lbm.orders import permutation
from peers import Lbmpy
from support import NO_FLOWS, collision, make_operator, pairs, read_json

TAU = 0.7
ODD = 1 / (0.5 + 3 / 16 / (TAU - 0.5))  # lbmpy's TRT has the magic number 3/16
RATES = {
    "trt": {"shear": 1 / TAU, "bulk": 1 / TAU, "third": ODD, "higher": 1 / TAU},
    "mrt": {"shear": 1 / TAU, "bulk": 1.6, "third": 1.2, "higher": 1.5},
}


@pytest.mark.parametrize("name", RATES)
def test_the_rates_of_lbmpy_come_back_from_its_pairs(name, cli):
    pre = pairs(collision(), 256).pre.view(16, 16, 9)[..., permutation(D2Q9, "lbmpy")]
    np.savez("pairs.npz", f_pre=pre, f_post=Lbmpy(name, TAU, 16).collide(pre))
    data = ("data=file", "data.path=pairs.npz", "data.order=lbmpy")
    cli("train", "experiment=gated", *data, "logger=csv", "out=run", *NO_FLOWS)
    out = cli("explain", "operator=run", "out=law").out

    found = read_json("law/explanation.json")
    rates = [law["rate"] - RATES[name][law["group"]] for law in found["moments"].values()]
    assert rates == pytest.approx([0] * 6, abs=1e-8)
    assert found["classical"][0]["name"] == name
    assert found["classical"][0]["distance"] < 1e-9
    assert "ux^2 - uy^2" in out


def explained(cli, pre, post, *settings):
    np.savez("pairs.npz", f_pre=pre, f_post=post)
    data = ("data=file", "data.path=pairs.npz", "logger=csv", "out=run")
    cli("train", "experiment=gated", *data, *NO_FLOWS, *settings)
    return cli("explain", "operator=run", "out=law").out, read_json("law/explanation.json")


def test_a_wrong_figure_of_a_collision_that_is_not_quadratic_is_marked(cli):
    pre = flow_states(lambda f: recursive_regularized(f, 0.56))
    out, found = explained(cli, pre, recursive_regularized(pre, 0.56))
    assert "not quadratic" in out
    assert re.search(r"xxy +third +[\d.]+ .*\d\? ux\^2 uy", out)
    assert re.search(r"xy +shear +1\.78\d+ .* [\d.]+ ux uy", out)
    truths = {"xy": {"ux uy": 1}, "xxy": {"ux^2 uy": 1}, "xxyy": {"ux^2 uy^2": 1}}
    for name, truth in truths.items():
        law = found["moments"][name]
        assert abs(law["rate"] - (1 / 0.56 if name == "xy" else 1)) < 1.1 * law["rate_uncertainty"]
        for term, value in law["equilibrium"].items():
            assert abs(value - truth.get(term, 0)) < 1.1 * law["uncertainties"][term] + 1e-3


def test_exact_pairs_of_a_quadratic_collision_leave_nothing_marked(cli, tmp_path):
    pre = flow_states(trt := collision("trt", 0.56))
    out, found = explained(cli, pre, trt(pre))
    assert "?" not in out
    assert "not quadratic" not in out
    assert found["classical"][0]["constants"] == pytest.approx({"tau": 0.56, "magic": 3 / 16})
    (tmp_path / "run/operator.safetensors").rename("alone.safetensors")
    assert "are not marked" in cli("explain", "operator=alone.safetensors").err


def test_a_rate_that_the_pairs_never_show_is_marked(cli):
    pre = pairs(regularized := collision("regularized", 0.7), 400).post  # no third moment is left
    out, _ = explained(cli, pre, noisy(regularized(pre).numpy(), 1e-9))
    assert re.search(r"xxy +third +[-\d.]+\? ", out)
    assert re.search(r"xy +shear +1\.4285\d+ ", out)


def test_a_copy_of_smagorinsky_is_held_to_smagorinsky_and_named_so(cli):
    teacher = collision("smagorinsky", 0.51)
    pre = pairs(teacher, 1500, sampling="log_uniform", sigma_min=2e-5, sigma_max=1e-3).pre
    np.savez("pairs.npz", f_pre=pre, f_post=teacher(pre))
    data = ("data=file", "data.path=pairs.npz", "tau=null", "logger=csv", "out=run")
    short = ("init=smagorinsky", "recipe.epochs=1", "optimizer.iterations=1")
    flows = ("rollouts.flows.cavity=null", "rollouts.figures=false")
    out = cli("train", "experiment=gated_smagorinsky", *data, *short, *flows).out
    assert "PASS: the operator follows SMAGORINSKY" in out
    cli("explain", "operator=run", "out=law")
    nearest = read_json("law/explanation.json")["classical"][0]
    assert nearest["name"] == "smagorinsky"
    assert nearest["constants"] == pytest.approx({"tau": 0.51, "constant": 0.17}, rel=0.03)


def test_a_quadratic_fit_of_smagorinsky_does_not_pass_for_the_collision(cli):
    pre = flow_states(teacher := collision("smagorinsky", 0.51))
    out, _ = explained(cli, pre, teacher(pre), "recipe.epochs=2")
    assert re.search(r"pairs themselves are nearer to smagorinsky.*tau=0.51 constant=0.17\n", out)
    assert re.search(r"viscosity +[\d.]+\?", out)


def test_the_entropic_equilibrium_shows_its_terms_beyond_the_second_order():
    # It is a product over the axes, each with the second moment (2 sqrt(1 + 3 u^2) - 1) / 3.
    laws = moment_laws(collision("entropic"), 0.01)
    assert laws["xxy"].equilibrium == pytest.approx({"ux^2 uy": 1}, abs=1e-3)
    expected = {"ux^2": 1, "uy^2": -1, "ux^4": -0.75, "uy^4": 0.75}
    assert laws["xx-yy"].equilibrium == pytest.approx(expected, abs=1e-3)


def test_each_group_of_d3q19_shows_its_own_rate():
    laws = moment_laws(collision("mrt", TAU, D3Q19), 0.03)
    assert len(laws) == 15
    for law in laws.values():
        assert (law.rate, law.coupling) == pytest.approx((RATES["mrt"][law.group], 0), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "nearest"), [("sym_cons", "bgk"), ("entropic", "entropic"), ("smagorinsky",) * 2]
)
def test_an_approximate_operator_is_nearest_to_its_teacher(name, nearest):
    operator = lbmlearn.load(name)
    operator.card = operator.card.model_copy(update={"teacher": None})
    assert explain(operator).classical[0].name == nearest


def test_bgk_is_read_out_of_its_network_as_a_polynomial():
    law = explain(lbmlearn.load("bgk_any_tau", tau=0.8)).polynomial
    assert law.after["xy"] == pytest.approx({"(xy)": -0.25, "(x) (y)": 1.25}, abs=1e-6)
    assert law.after["xxy"] == pytest.approx({"(xxy)": -0.25}, abs=1e-6)
    assert law.error < 1e-12
    assert explain(lbmlearn.load("sym_cons")).polynomial is None


def test_the_terms_that_do_not_matter_are_dropped_and_their_effect_is_told():
    operator = lbmlearn.load("bgk")
    operator.network.output.weight += 1e-5 * torch.randn(9, 13, generator=torch.manual_seed(0))
    few, every = (explain(operator, tolerance).polynomial for tolerance in (1e-3, 1e-12))
    assert list(few.after["xy"]) == ["(x) (y)"]
    assert few.dropped > every.dropped
    assert every.error < 1e-12 < few.error < 1e-6


def test_a_network_that_describes_itself_has_its_terms_printed():
    operator = make_operator("none", "none", "stencil", tau=0.51).requires_grad_(False)
    next(operator.parameters())[0] = 0.125
    (moment, term, weight), *_ = sorted(operator.network.terms(), key=lambda row: -abs(row[2]))
    lines = [line.split(maxsplit=2) for line in str(explain(operator)).splitlines()]
    assert [moment, f"{weight:+.4g}", term] in lines


def test_sums_are_spelled_as_by_hand():
    assert spell({"ux": -1.0, "": 1.0, "uy^2": -0.5}) == "-ux + 1 - 0.5 uy^2"
    assert spell({}) == "0"
