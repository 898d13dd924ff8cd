"""Tracing, the rewrites, and both kinds of machine code, each against torch or NumPy."""

import functools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lbmlearn.kernels.codegen import kernel as machine
from lbmlearn.kernels.codegen.kernel import Kernel
from lbmlearn.kernels.ir import NotCompilableError, blocks, is_long, optimise, trace
from lbmlearn.kernels.lowering import program_of
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from support import collision, make_operator, pairs


def run(function, f):
    """`function` of the cells `f`, through the tracer, the rewrites and LLVM."""
    program = optimise(trace(lambda f: {"post": function(f)}, {"f": f.shape[1:]}))
    kernel, rows = Kernel(program, frozenset()), np.ascontiguousarray(f.T)
    post = np.empty((len(program.outputs["post"]), len(f)))
    kernel(kernel.pointers(f=rows, post=post), len(f))
    return torch.from_numpy(post.T)


def reuses_what_it_overwrote(f):
    centred = f - 0.1
    return torch.nn.functional.relu(centred, inplace=True) + centred


def writes_through_a_view(f):
    post = f.clone()
    post[..., 1:5].mul_(2)
    post[..., 0] += post[..., 1]
    post[..., 5:] = 0.5
    return post


@pytest.mark.parametrize("long", [False, True], ids=["straight", "looped"])
@pytest.mark.parametrize(
    "function",
    [
        lambda f: f * (50 * (f - 0.1)).tanh().abs(),
        lambda f: torch.nn.functional.silu(-3000 * f + 200).sigmoid(),
        lambda f: (f * 1e-12).log1p() * 1e12 + f.log() ** 2 / 100,
        lambda f: torch.stack(f.sqrt().unbind(-1)[::-1], -1) - f.amin(-1, keepdim=True),
        lambda f: (900 * f).softmax(-1).clamp(0.01, 0.5),
        lambda f: torch.where(f > 0.1, f**-1.5 / 30, f.prod(-1, keepdim=True)),
        reuses_what_it_overwrote,
        writes_through_a_view,
    ],
)
def test_traced_functions(function, long, monkeypatch):
    monkeypatch.setattr(machine, "is_long", lambda _: long)
    f = pairs(collision(), 32).pre
    assert (run(function, f) - function(f)).abs().max() < 1e-13


@pytest.mark.parametrize("cells_on", [[], [0], [31], [5, 40], range(64)])
def test_a_matrix_leaves_out_only_the_units_that_are_off_in_a_whole_pack(cells_on, monkeypatch):
    monkeypatch.setattr(machine, "is_long", lambda _: True)
    generator = torch.Generator().manual_seed(0)
    matrix = torch.randn(9, 10, dtype=torch.float64, generator=generator)
    f = -torch.rand(64, 9, dtype=torch.float64, generator=generator)
    f[list(cells_on), 1::2] *= -1

    def layer(f):
        return f.relu() @ matrix + 1

    assert (run(layer, f) - layer(f)).abs().max() < 1e-13


def test_log_and_exp_over_their_whole_range():
    special = [0, -1, torch.inf, torch.nan, 1, 1 + 1e-15, 0.5**0.5, 2**0.5]
    x = torch.cat([torch.logspace(-300, 300, 992, dtype=torch.float64), torch.tensor(special)])
    close = functools.partial(torch.testing.assert_close, rtol=7e-16, atol=0, equal_nan=True)
    close(run(torch.log, x[:, None]), x.log()[:, None])
    y = torch.linspace(-700, 700, 1000, dtype=torch.float64)[:, None]
    close(run(torch.exp, y), y.exp())


@given(st.integers(0, 10**6))
def test_rewrites_keep_the_value_of_random_sums(seed):
    rng = np.random.default_rng(seed)
    a, b, c = torch.tensor(rng.choice([0, 0, 1, 1, -1, 2, 1 / 3], (3, 7, 7)))

    def function(f):
        return {"post": (f @ a @ b + 1) * (f @ (a @ b)) @ c - f @ a + f.sum(-1, keepdim=True)}

    f = torch.tensor(rng.normal(size=(5, 7)))
    plain = trace(function, {"f": (7,)})
    assert optimise(plain).operations < plain.operations
    ours = np.stack(optimise(plain).evaluate({"f": f.T.numpy()})["post"], -1)
    np.testing.assert_allclose(ours, function(f)["post"], rtol=0, atol=1e-11)


def test_a_factored_transform_stays_factored():
    one_dense_matrix = D3Q27.q**2
    assert (
        program_of(collision("central_mrt", lattice=D3Q27), D3Q27).operations < one_dense_matrix / 2
    )


def test_a_dense_network_stays_a_few_matrices():
    operator = make_operator()
    program = program_of(operator, D2Q9)
    in_matrices = sum(block.weights.size for block in blocks(program) if block.is_matrix)
    needed = operator.images * sum(weight.numel() for weight in operator.parameters())
    assert is_long(program)
    assert needed <= in_matrices <= program.operations < 1.1 * needed


def test_a_trace_that_differs_from_torch_is_refused():
    calls = []

    def forgetful(f):
        calls.append(f)
        return f * (1 + 1e-6 * len(calls))

    with pytest.raises(NotCompilableError, match="differs from torch"):
        program_of(forgetful, D2Q9)


def test_machine_code_is_kept_on_disk_and_remade_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    f = pairs(collision(), 8).pre
    run(lambda f: 3 * f, f)
    (file,) = tmp_path.rglob("*.npz")
    written = file.stat().st_mtime_ns
    assert run(lambda f: 5 * f, f).equal(5 * f)
    assert (list(tmp_path.rglob("*.npz")), file.stat().st_mtime_ns) == ([file], written)
    file.write_bytes(file.read_bytes()[:100])
    assert run(lambda f: 3 * f, f).equal(3 * f)
