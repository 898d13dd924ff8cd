import dataclasses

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


@pytest.mark.parametrize(
    "options",
    [{}, {"zero_centered": False, "force": (1e-5, 0), "force_model": lbmpy.ForceModel.EDM}],
    ids=["default", "whole_and_forced"],
)
def test_a_learned_bgk_equals_lbmpys_own(options):
    theirs = velocity_after(500, config(**options))
    ours = velocity_after(500, config(**options), lbmlearn.load("bgk_any_tau"))
    assert np.abs(theirs).max() > 1e-3
    assert np.abs(ours - theirs).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "stencil", "dtype", "limit"),
    [("closure", "D2Q9", "float32", 1e-6), ("random", "D3Q19", "float64", 1e-12)],
)
def test_a_kernel_takes_its_rate_at_run_time_and_fills_its_outputs(name, stencil, dtype, limit):
    if name == "random":
        lattice = lbmlearn.load("bgk_d3q19").lattice
        small = {"options": {"width": 2}, "positive": True, "tau_range": (0.6, 2)}
        operator = make_operator("none", lattice=lattice, **small)
    else:
        operator = make_operator("none", "none", "relaxation", tau_range=(0.6, 2))
    lattice, storage = operator.lattice, Storage.choose(operator.lattice, "lbmpy")
    field = pystencils.fields(f"rho: {dtype}[{lattice.d}D]", layout="numpy")
    settings = config(
        stencil, relaxation_rate=OMEGA, kernel_type="collide_only", output={"density": field}
    )
    kernel = lbmpy.create_lb_function(
        lbm_config=dataclasses.replace(
            settings, collision_rule=collision_rule(operator, settings, dtype)
        ),
        lbm_optimisation=lbmpy.LBMOptimisation(field_layout="numpy"),
        config=pystencils.CreateKernelConfig(default_dtype=dtype),
    )
    f = pairs(operator.teacher(), 3**lattice.d).pre.view(*[3] * lattice.d, -1)
    stored, rho = storage.store(f).numpy().astype(dtype, "C"), np.zeros(f.shape[:-1], dtype)
    kernel(src=stored, rho=rho, omega=1 / 0.7)
    centre = (1,) * lattice.d  # the rest is lbmpy's ghost layer
    post = storage.restore(torch.tensor(stored[centre]).double())
    assert (post - operator(f[centre], 0.7)).abs().max() < limit
    assert rho[centre] == pytest.approx(f[centre].sum().item(), abs=limit)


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
