"""Every architecture keeps the laws that it claims, and visibly breaks the others."""

import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lbmlearn.analysis.laws import violations
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.operators.conservation import conservation_matrices
from lbmlearn.operators.factory import build_operator
from lbmlearn.operators.loss import Loss, msre
from lbmlearn.operators.networks.lenn import pair_orbits
from lbmlearn.operators.positivity import keep_positive
from support import (
    CONSERVATIONS,
    ON_ONE_CELL,
    ON_POPULATIONS,
    SYMMETRIES,
    collision,
    make_operator,
    pairs,
)

seeds = st.integers(0, 2**31)
every_architecture = pytest.mark.parametrize(
    "parts", list(itertools.product(SYMMETRIES, CONSERVATIONS, ON_ONE_CELL)), ids="-".join
)


def states(lattice, seed, spread, count=32):
    noise = torch.randn(count, lattice.q, generator=torch.Generator().manual_seed(seed))
    return lattice.w * (spread * noise.double()).exp()


def assert_claims_are_exact(operator, f):
    for law, violation in violations(operator, f).items():
        if law in operator.laws:
            assert violation < 1e-13, law
        elif law != "positivity":
            assert violation > 1e-10, law


@every_architecture
@given(seed=seeds, spread=st.floats(0.01, 0.3))
def test_random_weights(parts, seed, spread):
    assert_claims_are_exact(make_operator(*parts, seed=seed), states(D2Q9, seed, spread))


@every_architecture
def test_trained_weights(parts):
    operator, data = make_operator(*parts), pairs(collision(), 640)
    adam = torch.optim.Adam(operator.parameters(), 0.01)
    for batch in data.split(32):
        adam.zero_grad()
        msre(operator(batch.pre), batch.post).backward()
        adam.step()
    assert_claims_are_exact(operator, data.pre[:32])


@pytest.mark.parametrize("lattice", [D3Q19, D3Q27], ids=lambda lattice: lattice.name)
@pytest.mark.parametrize(
    "parts",
    [("group_average", "algebraic", "gated"), ("none", "projection", "lenn")],
    ids="-".join,
)
def test_three_dimensions_over_a_range_of_tau(lattice, parts):
    operator = make_operator(*parts, lattice=lattice, tau_range=(0.6, 2))
    assert operator.laws == {"scale", "symmetry", "mass", "momentum"}
    assert_claims_are_exact(operator, states(lattice, 0, 0.1, 4))


@pytest.mark.parametrize(
    ("parts", "laws"),
    [
        (("none", "none"), {"scale"}),
        (("group_average", "none"), {"scale", "symmetry", "mass", "positivity"}),
        (("none", "algebraic"), {"scale", "mass", "momentum"}),
        (("group_average", "algebraic"), {"scale", "symmetry", "mass", "momentum"}),
    ],
)
def test_the_papers_four_claim_what_the_paper_says(parts, laws):
    assert make_operator(*parts).laws == laws


def test_softmax_without_scaling_is_seen_to_break_p1():
    card = make_operator().card  # as a file of format 1 may have it
    unscaled = card.architecture.model_copy(update={"scaling": False})
    operator = build_operator(card.model_copy(update={"architecture": unscaled}))
    assert "scale" not in operator.laws
    assert_claims_are_exact(operator, states(D2Q9, 0, 0.1))


@pytest.mark.parametrize("network", ["mlp", "gated"])
@given(seed=seeds)
def test_all_four_properties_at_once(network, seed):
    f = states(D2Q9, seed, 2.0, 200)
    free, limited = (
        make_operator(network=network, seed=seed, output_scale=0.3, positive=positive)
        for positive in (False, True)
    )
    assert free(f).min() < 0 < limited(f).min()
    assert len(limited.laws) == 5
    assert_claims_are_exact(limited, f)


def test_the_limiter_leaves_safe_states_alone():
    data = pairs(collision(tau=0.51), 1000, u_max=0.2, sigma_max=1e-3)
    assert torch.equal(keep_positive(data.pre, data.post), data.post)


def test_a_and_b_are_the_printed_ones():
    a, b = torch.zeros(9, 9), torch.eye(9)
    a[2] = torch.tensor([1, 0, 1, 2, 1, 0, 2, 2, 0])
    a[5] = torch.tensor([-0.5, 0.5, 0, -1.5, -1, 1, -1, -2, 0])
    a[8] = torch.tensor([0.5, 0.5, 0, 0.5, 1, 0, 0, 1, 1])
    b[2] = torch.tensor([-1, 0, 0, -2, -1, 0, -2, -2, 0])
    b[5] = torch.tensor([0.5, -0.5, 0, 1.5, 1, 0, 1, 2, 0])
    b[8] = torch.tensor([-0.5, -0.5, 0, -0.5, -1, 0, 0, -1, 0])
    derived = conservation_matrices(D2Q9, "algebraic")
    assert [matrix.tolist() for matrix in derived] == [a.tolist(), b.tolist()]


def test_the_projection_has_the_kappas_of_appendix_c():
    expected = 1 / 9 + D2Q9.c @ D2Q9.c.T / 6
    assert (conservation_matrices(D2Q9, "projection")[0] - expected).abs().max() < 1e-15


@pytest.mark.parametrize("lattice", [D2Q9, D3Q19, D3Q27], ids=lambda lattice: lattice.name)
def test_lenn_has_as_many_weights_as_burnsides_lemma_allows(lattice):
    fixed = (lattice.group == torch.arange(lattice.q)).sum(-1)
    assert pair_orbits(lattice).max() + 1 == fixed.square().double().mean()


def test_losses_on_a_worked_example():
    post = D2Q9.w[None]
    predicted = post.clone()
    predicted[0, 1] *= 1.9  # adds 0.1 to the density and to the momentum in x
    assert Loss(D2Q9)(predicted, post).item() == pytest.approx(0.81)
    assert Loss(D2Q9, 2, 3)(predicted, post).item() == pytest.approx(0.81 + 0.2 + 3 / 11)
    assert Loss(D2Q9, 0, 3, True)(predicted, post).item() == pytest.approx(0.81 + 3 / 11 / 2**0.5)


@pytest.mark.parametrize("network", ON_POPULATIONS)
def test_operators_are_device_clean(network):
    operator = make_operator(network=network, positive=True, tau_range=(0.6, 2)).to("meta")
    f = torch.empty(5, 5, 9, dtype=torch.float64, device="meta")
    assert Loss(D2Q9, 1, 1)(operator(f), operator.teacher().to("meta")(f)).device.type == "meta"
