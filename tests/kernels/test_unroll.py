"""Differentiable runs of batches of fields, and the convolutions in them."""

import logging
import weakref

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from lbmlearn.errors import InputError
from lbmlearn.kernels import planar, unroll
from lbmlearn.kernels.convolution import CompiledConvolutions
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.kernels.unroll import SEGMENT, Start, Unroller
from lbmlearn.lbm.field import TensorField
from lbmlearn.operators.convolutions import by_products
from support import convolutions, corrected, flow, make_operator, stencil, weights

FLOWS = {
    "cavity": {"size": 10, "speed": 0.05},
    "kolmogorov": {"size": 10, "speed": 0.05, "period": 30},
    "forced_turbulence": {"size": 10, "speed": 0.02, "waves": 1, "drag": 1},
    "cylinder": {"size": 4, "speed": 0.04},
}
flows = pytest.mark.parametrize("name", FLOWS)


def developed(name, tau=0.55, time=25):
    problem = flow(name, tau, **FLOWS[name])
    f, _ = make_stepper(problem, corrected().base(), "torch").advance(problem.initial(), time)
    return Start(problem, f, time)


def energy(unroller, starts, steps=20, **options):
    u = unroller.fields(starts, [steps - 1, steps], **options)[..., 1:]
    return u[..., starts[0].flow.fluid, :].square().sum()


def gradient(closure, loss):
    return parameters_to_vector(torch.autograd.grad(loss, list(closure.parameters())))


@flows
def test_the_gradient_is_that_of_finite_differences(name, monkeypatch):
    monkeypatch.setattr(unroll, "_KEPT", 0)
    closure, start = corrected(symmetry="none"), developed(name)
    unroller, flat = (
        Unroller(start.flow, closure, "auto"),
        parameters_to_vector(closure.parameters()),
    )
    slopes = gradient(closure, energy(unroller, [start]))
    noise = torch.randn(len(flat), generator=torch.Generator().manual_seed(0), dtype=flat.dtype)
    for direction in (slopes / slopes.norm(), noise / noise.norm()):
        losses = []
        for nudge in (1e-4, -1e-4):
            vector_to_parameters(flat.detach() + nudge * direction, closure.parameters())
            losses.append(energy(unroller, [start]).item())
        assert (losses[0] - losses[1]) / 2e-4 == pytest.approx(
            (slopes @ direction).item(), rel=1e-6
        )


@flows
def test_each_field_of_a_batch_runs_as_the_solver_runs_it(name):
    closure, starts = corrected(tau_range=(0.52, 0.6)), [developed(name), developed(name, time=8)]
    batch = Unroller(starts[0].flow, closure).fields(starts, [7])[..., 1:]
    for (u,), start in zip(batch, starts, strict=True):
        f, _ = make_stepper(start.flow, closure, "torch").advance(start.f, 7, start.time)
        _, theirs = start.flow.moments(TensorField(closure.lattice, f), start.time + 7)
        assert (u - theirs)[start.flow.fluid].abs().max() < 1e-15


def test_torch_compile_and_float32_give_the_same_gradient(monkeypatch):
    monkeypatch.setattr(unroll, "_KEPT", 0)
    monkeypatch.setattr(unroll, "SEGMENT", 7)
    closure, start = corrected(symmetry="none"), developed("cavity")
    plain, compiled = (
        Unroller(start.flow, closure, *how) for how in (["torch"], ["compiled", torch.float32])
    )
    theirs, ours = (gradient(closure, energy(x, [start])) for x in (plain, compiled))
    assert compiled.engine == "torch.compile"
    assert ours.dtype == torch.float64
    assert 0 < (ours - theirs).norm() < 1e-4 * theirs.norm()


@flows
@pytest.mark.parametrize("make", [corrected, lambda: stencil(tau=0.55)], ids=["cnn", "stencil"])
def test_the_planar_step_is_the_plain_one(name, make, monkeypatch):
    monkeypatch.setattr(planar, "_compiled", lambda: planar._advance)
    monkeypatch.setattr(planar, "_missing_compiler", lambda device: "")
    closure, starts = make(), [developed(name), developed(name, time=8)]
    monkeypatch.setattr(type(closure), "reads_blocks", False)  # which would take the adjoint
    unrollers = (Unroller(starts[0].flow, closure, engine) for engine in ("compiled", "torch"))
    ours, theirs = (gradient(closure, energy(x, starts, 3, image=5)) for x in unrollers)
    assert (ours - theirs).norm() < 1e-10 * theirs.norm()


def test_without_a_compiler_it_warns_and_runs_eagerly(monkeypatch, caplog):
    def fails(*_, **__):
        raise RuntimeError("No working C++ compiler found")

    monkeypatch.setattr(torch, "compile", fails)
    monkeypatch.setattr(planar, "_compiled", lambda: planar._advance)
    monkeypatch.setattr(planar, "_missing_compiler", planar._missing_compiler.__wrapped__)
    closure, start = corrected(), developed("cavity")
    with caplog.at_level(logging.WARNING):
        unroller = Unroller(start.flow, closure, "auto", steps=1e9)
    assert "No working C++ compiler" in caplog.text
    assert gradient(closure, energy(unroller, [start], 3)).any()
    with pytest.raises(InputError, match=r"engine=compiled.*C\+\+ compiler"):
        Unroller(start.flow, closure, "compiled")


@flows
def test_no_step_reads_a_value_on_the_host(name):
    """The meta device has no values, so any wait for one raises."""
    closure, start = corrected(convolutions((3, 1))).to("meta"), developed(name)
    u = Unroller(start.flow, closure, dtype=torch.float32).fields([start], [2], image=1)[..., 1:]
    assert gradient(closure, u.sum()).is_meta


def test_no_gradient_passes_a_lead_in():
    closure, start = corrected(symmetry="none"), developed("kolmogorov")
    f, _ = make_stepper(start.flow, closure, "torch").advance(start.f, 6, start.time)
    unroller = Unroller(start.flow, closure)
    led = gradient(closure, energy(unroller, [start], 10, lead_in=6))
    later = gradient(closure, energy(unroller, [Start(start.flow, f, start.time + 6)], 4))
    torch.testing.assert_close(led, later, rtol=1e-9, atol=1e-20)


def test_a_long_run_keeps_one_state_for_each_segment(monkeypatch):
    monkeypatch.setattr(unroll, "_KEPT", 0)
    operator, start, kept = (
        make_operator("none", "none", "relaxation", tau=0.55),
        developed("cavity"),
        [],
    )

    def pack(x):
        kept.append(weakref.ref(alias := x.detach()))
        return alias

    with torch.autograd.graph.saved_tensors_hooks(pack, lambda x: x):
        u = Unroller(start.flow, operator).fields([start], [5 * SEGMENT])[..., 1:]
    alive = sum(x().numel() for x in kept if x() is not None)
    assert u.requires_grad
    assert alive == 5 * (start.f.numel() + len(weights(operator)))


@given(
    d=st.sampled_from([2, 3]),
    channels=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    sides=st.lists(st.integers(6, 11), min_size=3, max_size=3),
    kernel=st.lists(st.integers(1, 3), min_size=3, max_size=3),
    bias=st.booleans(),
)
def test_the_compiled_convolution_is_torchs(d, channels, sides, kernel, bias):
    torch.manual_seed(0)
    layer = getattr(torch.nn, f"Conv{d}d")(*channels, kernel[:d], bias=bias).double()
    x = torch.randn(2, channels[0], *sides[:d], dtype=torch.float64, requires_grad=True)
    with CompiledConvolutions():
        ours = layer(x)
    results = [
        (y, *torch.autograd.grad(y.sin().sum(), [x, *layer.parameters()])) for y in (ours, layer(x))
    ]
    assert "Convolution" not in ours.grad_fn.name()
    torch.testing.assert_close(*results, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"stride": 2}, {"padding": "same", "dilation": 2}, {"groups": 2, "padding": (1, 2)}]
)
def test_a_convolution_by_products_is_torchs(options):
    x, weight = torch.randn(2, 4, 7, 8), torch.randn(6, 4 // options.get("groups", 1), 3, 3)
    torch.testing.assert_close(
        by_products(x, weight, **options), torch.conv2d(x, weight, **options)
    )
