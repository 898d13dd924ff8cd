"""Closures from `make_closure` in other solvers."""

import json

import onnx
import onnxruntime
import pytest
import torch

import lbmlearn
from lbmlearn.errors import InputError
from lbmlearn.export.formats import FORMATS, export
from lbmlearn.export.lettuce import LettuceCollision
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.solver import stream
from peers import Lettuce
from support import convolutions, corrected

EVERY_INPUT = ("velocity", "moments", "solid")
PADDED = {"padding": 1, "padding_mode": "circular"}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("kernels", "inputs"), [((1, 1), 2), ((3, 1), 2), ((1, 3), 9)])
def test_a_reach_of_up_to_one_cell_exports_to_every_format(format, kernels, inputs):
    network = convolutions(kernels, inputs=inputs, width=2)
    closure = corrected(network, inputs=EVERY_INPUT if inputs == 9 else ["velocity"])
    assert export(closure, format, Storage.choose(D2Q9, "palabos")).error < 1e-13


def test_a_wider_closure_runs_as_onnx_on_any_grid():
    closure = corrected(convolutions((3, 3), width=1))
    content = export(closure, "onnx").content
    stated = {x.key: json.loads(x.value) for x in onnx.load_from_string(content).metadata_props}
    assert (stated["halo"], stated["columns"]) == (2, {"velocity": 2})
    f = D2Q9.w * (1 + torch.rand(3, 9, 11, 9, generator=torch.Generator().manual_seed(0)) / 20)
    u = torch.nn.functional.pad(D2Q9.velocity(f).movedim(-1, 1), [2] * 4, "circular").movedim(1, -1)
    given = {"pre": f.numpy(), "around": u.contiguous().numpy()}
    (post,) = onnxruntime.InferenceSession(content).run(None, given)
    assert (torch.from_numpy(post) - closure(f)).abs().max() < 1e-14


@pytest.mark.parametrize(
    ("lattice", "options", "dtype"), [(D2Q9, PADDED, "float64"), (D3Q19, {}, "float32")]
)
def test_onnx_takes_a_network_that_pads_itself_and_three_dimensions(lattice, options, dtype):
    network = convolutions(lattice=lattice, inputs=lattice.q, **options)
    closure = corrected(network, lattice, inputs=EVERY_INPUT, symmetry="none")
    assert export(closure, "onnx", Storage.choose(lattice, "palabos"), dtype).error < 1e-6


@pytest.mark.parametrize("options", [{}, PADDED])
def test_lettuce_gives_the_field_of_this_solver(options):
    closure = corrected(convolutions(**options), gain=0.05)
    peer = Lettuce("bgk", closure.tau, 12)
    peer.collision = LettuceCollision(closure)
    start = f = peer.flow.f.movedim(0, -1).clone()
    with torch.no_grad():
        for _ in range(10):
            f = stream(D2Q9, closure(f))
        assert (peer.run(start, 10) - f).abs().max() < 1e-12


@pytest.mark.parametrize("format", ["c", "fortran"])
def test_source_code_is_refused_beyond_one_cell(format, cli):
    lbmlearn.save(corrected(), "wide.safetensors")
    refusal = cli("export", "operator=wide.safetensors", f"format={format}", status=2).err
    assert "2 cells" in refusal
    assert "ONNX" in refusal


def test_the_other_adapters_refuse_it_with_the_cause():
    from lbmlearn.export.lbmpy import collision_rule

    with pytest.raises(InputError, match="neighbour"):
        collision_rule(corrected(), None)
