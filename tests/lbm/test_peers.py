"""Each classical collision against another code that defines the same operator."""

import lettuce
import pytest

from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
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
