import pytest
import torch

from lbmlearn.lbm.lattice import LATTICES
from lbmlearn.lbm.moments.projectors import projectors

every_lattice = pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)


@every_lattice
def test_equilibrium_has_the_moments_of_a_maxwellian(lattice):
    rho = torch.tensor([1.07], dtype=torch.float64)
    u = torch.tensor([0.05, -0.11, 0.02], dtype=torch.float64)[: lattice.d]
    f = lattice.equilibrium(rho, rho * u)
    flux = torch.einsum("i,ia,ib->ab", f, lattice.c, lattice.c)
    expected = rho * (torch.eye(lattice.d, dtype=torch.float64) / 3 + u[:, None] * u)
    assert (f.sum() - rho).abs() < 1e-15
    assert (f @ lattice.c - rho * u).abs().max() < 1e-15
    assert (flux - expected).abs().max() < 1e-15


@every_lattice
def test_the_symmetries_form_the_group_of_the_square_or_cube(lattice):
    members = {tuple(p.tolist()) for p in lattice.group}
    assert len(members) == {2: 8, 3: 48}[lattice.d]
    assert {tuple(a[b].tolist()) for a in lattice.group for b in lattice.group} == members
    products = lattice.c @ lattice.c.T
    assert all(torch.equal(products[p][:, p], products) for p in lattice.group)


@every_lattice
def test_moment_groups_have_the_right_ranks(lattice):
    ranks = [round(p.trace().item()) for p in projectors(lattice).values()]
    assert ranks == {9: [2, 1, 2, 1], 19: [5, 1, 6, 3], 27: [5, 1, 7, 10]}[lattice.q]
