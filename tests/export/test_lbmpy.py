import lbmpy
import numpy as np
import pystencils
import pytest
import sympy
import torch

import lbmlearn
from lbmlearn.errors import InputError
from lbmlearn.export.lbmpy import collision_rule
from lbmlearn.lbm.orders import Storage
from support import flow, make_operator, pairs

OMEGA = sympy.Symbol("omega")


def config(stencil="D2Q9", **options):
    options = {"relaxation_rate": 1 / 0.7, "compressible": True} | options
    return lbmpy.LBMConfig(stencil=lbmpy.LBStencil(lbmpy.Stencil[stencil]), **options)


def velocity_after(steps, settings, operator=None, **options):
    vortex = flow("taylor_green", 0.7, size=32, speed=0.03)
    if operator is not None:
        options["collision_rule"] = collision_rule(operator, settings)
    start = vortex.lattice.velocity(vortex.initial()).numpy()
    scenario = lbmpy.create_fully_periodic_flow(start, lbm_config=settings, **options)
    scenario.run(steps)
    return scenario.velocity[:, :]


def evaluated(rule, stored):
    """A rule on one cell, with no kernel to compile."""
    values = dict(zip(rule.method.pre_collision_pdf_symbols, stored.tolist(), strict=True))
    for step in rule.all_assignments:
        values[step.lhs] = step.rhs.xreplace(values)
    return np.array([values[x] for x in rule.method.post_collision_pdf_symbols], float)


def test_a_learned_bgk_equals_lbmpys_own():
    theirs = velocity_after(500, config())
    ours = velocity_after(500, config(), lbmlearn.load("bgk_any_tau"))
    assert np.abs(theirs).max() > 1e-3
    assert np.abs(ours - theirs).max() < 1e-12


@pytest.mark.parametrize(
    ("name", "stencil", "shifted"), [("bgk_any_tau", "D2Q9", False), ("bgk_d3q27", "D3Q27", True)]
)
def test_a_forced_cell_in_either_storage(name, stencil, shifted):
    operator = lbmlearn.load(name)
    lattice, force = operator.lattice, (1e-3, 2e-3, 0)[: operator.lattice.d]
    forced = {"force": force, "force_model": lbmpy.ForceModel.EDM, "zero_centered": shifted}
    settings = config(stencil, relaxation_rate=1 / operator.tau, **forced)
    order = lattice.indices(settings.stencil.stencil_entries)
    stored = (pairs(operator.teacher(), 1).pre[0] - shifted * lattice.w)[order]
    theirs = evaluated(lbmpy.create_lb_method(settings).get_collision_rule(), stored)
    assert np.abs(evaluated(collision_rule(operator, settings), stored) - theirs).max() < 1e-12


def test_a_float32_kernel_takes_its_rate_at_run_time_and_fills_its_outputs():
    operator = make_operator("none", options={"width": 2}, positive=True, tau_range=(0.6, 2))
    storage = Storage.choose(operator.lattice, "lbmpy")
    output = {"density": pystencils.fields("rho: float32[2D]", layout="numpy")}
    settings = config(relaxation_rate=OMEGA, kernel_type="collide_only", output=output)
    kernel = lbmpy.create_lb_function(
        lbm_config=settings,
        collision_rule=collision_rule(operator, settings, "float32"),
        lbm_optimisation=lbmpy.LBMOptimisation(field_layout="numpy"),
        config=pystencils.CreateKernelConfig(default_dtype="float32"),
    )
    f = pairs(operator.teacher(), 9).pre.view(3, 3, 9)  # one cell inside lbmpy's ghost layer
    stored, rho = storage.store(f).numpy().astype("float32", "C"), np.zeros((3, 3), "float32")
    kernel(src=stored, rho=rho, omega=1 / 0.7)
    post = storage.restore(torch.tensor(stored[1, 1]).double())
    assert (post - operator(f[1, 1], 0.7)).abs().max() < 1e-6
    assert rho[1, 1] == pytest.approx(f[1, 1].sum().item(), abs=1e-6)


def test_lbmpy_generates_a_gpu_kernel():
    settings = config()
    rule = collision_rule(lbmlearn.load("bgk_any_tau"), settings)
    kernel = lbmpy.create_lb_ast(
        lbm_config=settings,
        collision_rule=rule,
        config=pystencils.CreateKernelConfig(target=pystencils.Target.CUDA),
    )
    code = kernel.get_c_code()
    assert "threadIdx" in code
    assert "learned_" in code


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("bgk", {}, r"cannot run at tau=0\.7"),
        ("bgk", {"relaxation_rate": OMEGA}, "not a symbol"),
        ("bgk_d3q19", {}, "for d3q19, not D2Q9"),
        ("bgk_any_tau", {"compressible": False}, "compressible=True"),
        ("bgk_any_tau", {"force": (1e-5, 0)}, "ForceModel.EDM"),
        ("bgk_any_tau", {"subgrid_scale_model": lbmpy.SubgridScaleModel.QR}, "whole collision"),
        ("sym_cons", {"relaxation_rate": 1}, "too many"),
        (None, {}, "neighbours"),
    ],
)
def test_what_would_run_wrongly_is_refused(name, options, words, closure):
    with pytest.raises(InputError, match=words):
        collision_rule(lbmlearn.load(name) if name else closure, config(**options))


def test_the_lines_in_the_docs(lines_for):
    exec(lines_for["lbmpy"], names := {})
    assert names["u"][16, -1, 0] == pytest.approx(0.02, rel=0.2)  # under the lid
