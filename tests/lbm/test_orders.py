import logging

import lbmpy
import lettuce
import pytest
import torch

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.orders import Storage, permutation, presets

each_lattice = pytest.mark.parametrize("lattice", [D2Q9, D3Q19, D3Q27], ids=lambda x: x.name)


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("lettuce", [0, 1, 2, 3, 4, 5, 6, 7, 8]),
        ("xlb", [0, 2, 4, 1, 6, 8, 3, 5, 7]),
        ("lbmpy", [0, 2, 4, 3, 1, 6, 5, 7, 8]),
        ("palabos", [0, 6, 3, 7, 4, 8, 1, 5, 2]),
        ([0, "n", "S", "W", "E", [-1, 1], "NE", "SW", "SE"], [0, 2, 4, 3, 1, 6, 5, 7, 8]),
    ],
)
def test_orders(order, expected):
    assert permutation(D2Q9, order).tolist() == expected


@pytest.mark.parametrize(
    ("lattice", "order"), [(D2Q9, "x"), (D2Q9, ["E"] * 9), (D3Q19, ["E"] * 19)]
)
def test_a_bad_order_is_refused(lattice, order):
    with pytest.raises(InputError, match=r"data\.order"):
        permutation(lattice, order, "data.order")


@each_lattice
def test_lbmpy_stores_shifted_populations_in_its_order(lattice):
    stencil = lbmpy.LBStencil(lattice.name.upper())
    method = lbmpy.create_lb_method(lbmpy.LBMConfig(stencil=stencil, compressible=True))
    storage = Storage.choose(lattice, "lbmpy")
    assert presets(lattice)["lbmpy"] == list(stencil)
    assert storage.shifted == method.conserved_quantity_computation.zero_centered_pdfs
    assert storage.offset.tolist() == pytest.approx([float(w) for w in method.weights])


@each_lattice
def test_lettuce_stores_whole_populations_in_its_order(lattice):
    stencil = getattr(lettuce, lattice.name.upper())()
    assert [list(v) for v in presets(lattice)["lettuce"]] == stencil.e
    assert Storage.choose(lattice, "lettuce").store(lattice.w).tolist() == pytest.approx(stencil.w)


@pytest.mark.parametrize("solver", ["palabos", "openlb"])
@pytest.mark.parametrize("lattice", [D3Q19, D3Q27], ids=lambda x: x.name)
def test_palabos_lists_half_of_the_velocities_and_then_their_opposites(lattice, solver):
    half = [(-1, 0, 0), (0, -1, 0), (0, 0, -1), (-1, -1, 0), (-1, 1, 0), (-1, 0, -1), (-1, 0, 1)]
    half += [(0, -1, -1), (0, -1, 1), (-1, -1, -1), (-1, -1, 1), (-1, 1, -1), (-1, 1, 1)]
    half = torch.tensor(half[: lattice.q // 2])
    storage = Storage.choose(lattice, solver)
    assert lattice.c[storage.order].tolist() == [[0, 0, 0], *half.tolist(), *(-half).tolist()]
    assert not storage.store(lattice.w).any()


@each_lattice
def test_restoring_undoes_storing(lattice):
    storage, f = Storage.choose(lattice, "palabos"), lattice.w * torch.linspace(1, 2, lattice.q)
    assert (storage.restore(storage.store(f)) - f).abs().max() < 1e-15


def test_an_order_alone_says_what_it_leaves_out(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lbmlearn"), "propagate", True)
    assert Storage.choose(D2Q9, order="palabos", shifted=True).shifted
    assert not Storage.choose(D2Q9, order="xlb").shifted
    assert not caplog.text
    assert not Storage.choose(D2Q9, order="palabos", prefix="data.").shifted
    assert "data.solver=palabos sets both" in caplog.text


@pytest.mark.parametrize(
    "settings",
    [{"solver": "fluent"}, {"solver": "xlb", "shifted": True}, {"solver": "xlb", "order": "lbmpy"}],
)
def test_an_unknown_or_contradicted_solver_is_refused(settings):
    with pytest.raises(InputError, match=f"solver={settings['solver']}"):
        Storage.choose(D2Q9, **settings)
