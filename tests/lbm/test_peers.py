"""Each classical collision against another code that defines the same operator."""

import lettuce
import numpy as np
import pytest
import torch
from scipy.optimize import brentq, root

from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27, LATTICES
from lbmlearn.lbm.orders import permutation
from peers import Lbmpy, Lettuce
from support import collision, pairs


def difference(peer, teacher):
    lattice = teacher.lattice
    order = permutation(lattice, peer.velocities)
    f = pairs(teacher, 4**lattice.d, u_max=0.1).pre.view(*[4] * lattice.d, -1)
    return (peer.collide(f[..., order]) - teacher(f)[..., order]).abs().amax(-1)


@pytest.mark.parametrize("name", ["bgk", "trt", "regularized"])
@pytest.mark.parametrize("lattice", [D2Q9, D3Q19, D3Q27], ids=lambda lattice: lattice.name)
def test_lettuce(name, lattice):
    peer = Lettuce(name, 0.7, 4, getattr(lettuce, lattice.name.upper()))
    assert difference(peer, collision(name, 0.7, lattice)).max() < 1e-14


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
def test_lettuce_kbc(lattice):
    # lettuce replaces a negative stabiliser, which at this tau never comes up.
    peer = Lettuce("kbc", 0.9, 4, getattr(lettuce, lattice.name.upper()))
    assert difference(peer, collision("kbc", 0.9, lattice)).max() < 1e-13


@pytest.mark.parametrize("name", ["trt", "mrt", "smagorinsky"])
def test_lbmpy(name):
    peer = Lbmpy(name, 0.7, 4)
    assert permutation(D2Q9, peer.velocities).equal(permutation(D2Q9, "lbmpy"))
    assert difference(peer, collision(name, 0.7)).max() < 1e-14


@pytest.mark.parametrize(
    ("name", "lattice"),
    [
        ("central_mrt", "d2q9"),
        ("central_mrt", "d3q19"),
        ("central_mrt", "d3q27"),
        ("cumulant", "d2q9"),
        ("cumulant", "d3q27"),
    ],
)
@pytest.mark.filterwarnings("ignore:There are logarithms")
def test_lbmpy_in_the_moving_frame(name, lattice):
    rates = {"bulk_rate": 1.6, "third_rate": 1.2, "higher_rate": 1.5}
    ours = collision(name, 0.7, LATTICES[lattice], **rates)
    assert difference(Lbmpy(name, 0.7, 4, lattice), ours).max() < 1e-14


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
def test_entropic_against_scipys_solution_of_its_definition(lattice):
    """Neither peer has this collision. SciPy finds the least H, and then the mirror state."""
    w, conserved = lattice.w.numpy(), lattice.conserved.numpy()

    def h(f):
        return f @ np.log(f / w)

    def collide(f):
        def least_h(multipliers):  # Lagrange's
            return w * np.exp(multipliers @ conserved)

        found = root(lambda x: conserved @ (least_h(x) - f), np.zeros(len(conserved)), tol=1e-15)
        change = least_h(found.x) - f
        alpha = brentq(lambda alpha: h(f + alpha * change) - h(f), 1.5, 2.5, xtol=1e-14)
        return f + alpha * change / (2 * 0.7)

    noise = torch.rand(8, lattice.q, generator=torch.Generator().manual_seed(0)).double()
    f = lattice.w * (1 + 0.3 * lattice.c[:, 0]) * (0.9 + 0.2 * noise)
    expected = torch.tensor(np.array([collide(state) for state in f.numpy()]))
    assert (collision("entropic", 0.7, lattice)(f) - expected).abs().max() < 1e-12
    assert (collision("bgk", 0.7, lattice)(f) - expected).abs().max() > 1e-5
