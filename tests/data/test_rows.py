"""Rows that are no fluid collision are found, and the fluid's own are never taken for them."""

import numpy as np
import pytest
import torch

from dumps import everything, load, moving, noisy, record
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9, D3Q19, LATTICES
from lbmlearn.lbm.moments.projectors import projectors
from support import collision, every_collision, pairs

TRT = collision("trt", 0.7)
DATA = pairs(TRT, 1500, sigma_max=2e-3)
PRE, POST = DATA.pre.numpy(), DATA.post.numpy()
WIND = torch.tensor([0.05, 0.01], dtype=torch.float64)
FREE = sum(projectors(D2Q9).values()).numpy()
MIRROR = [0, 1, 4, 3, 2, 8, 7, 6, 5]

CELLS = {
    "solid": (lambda f: f, "left unchanged"),
    "bounce-back": (lambda f: f[..., D2Q9.opposite], "bounce-back"),
    "moving wall": (lambda f: f[..., D2Q9.opposite] + 6 * D2Q9.w * (D2Q9.c @ WIND), "bounce-back"),
    "slip wall": (lambda f: f[..., MIRROR], "slip wall"),
    "inlet": (lambda f: moving(D2Q9, WIND).expand_as(f), "equilibrium, as cells at an inlet"),
    "open end": (lambda f: D2Q9.equilibrium(*D2Q9.moments(f)), "set to an equilibrium"),
    "outlet": (lambda f: TRT(f).roll(1, 0), "change their mass"),
    "actuator": (lambda f: TRT(f) + 0.03 * D2Q9.w * (D2Q9.c @ WIND), "local force"),
    "sponge": (collision("trt", 1.5), "sponge layer"),
}


@pytest.mark.parametrize("kind", CELLS)
def test_other_cells_are_named_and_dropping_them_gives_the_clean_pairs(kind, load_pairs):
    rule, cause = CELLS[kind]
    other = np.arange(1500) % 15 == 3
    post = np.where(other[:, None], rule(DATA.pre), POST)
    with pytest.raises(InputError, match=rf"100 of 1500 pairs .*{cause}.*: row 3, 18, 33"):
        load_pairs(PRE, post)
    dropped, clean = load_pairs(PRE, post, drop_bad=True), load_pairs(PRE[~other], POST[~other])
    assert np.array_equal(everything(dropped), everything(clean))
    assert dropped.tau == 0.7


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("kind", CELLS)
def test_other_cells_in_a_running_flow(kind, dtype, load_pairs):
    block = torch.zeros(16, 12, 1, dtype=torch.bool)
    block[4:7, 3:6] = block[:, 0] = True
    u = WIND * (1 + 0.2 * torch.arange(16.0).mul(torch.pi / 8).sin()[:, None, None])
    pre, post = record(
        D2Q9,
        lambda f: torch.where(block, CELLS[kind][0](f), TRT(f)),
        moving(D2Q9, (u * torch.linspace(0.5, 1, 12)[:, None])),
        steps=25,
    )
    kept = torch.from_numpy(
        everything(load_pairs(pre.astype(dtype), post.astype(dtype), drop_bad=True))
    )
    assert len(kept) >= 25 * (~block).sum()
    assert (TRT(kept[:, :9]) - kept[:, 9:]).square().mean().sqrt() < 1e-6


@pytest.mark.parametrize("kind", ["solid", "bounce-back"])
def test_a_porous_medium_may_be_mostly_solid(kind, load_pairs):
    post = np.vstack([CELLS[kind][0](DATA.pre[:1200]), POST[1200:]])
    assert len(everything(load_pairs(PRE, post, drop_bad=True))) == 300


def test_walls_in_three_dimensions_and_another_storage(load_pairs):
    data = pairs(collision("mrt", 0.6, D3Q19), 600)
    data.post[:7], data.post[7:9] = data.pre[:7, D3Q19.opposite], data.pre[7:9]
    fields = ((f - D3Q19.w).view(6, 10, 10, 19) for f in (data.pre, data.post))
    with pytest.raises(
        InputError, match=r"2 of .* unchanged.* cell \(0, 0, 7\).*\n7 of .* reversed"
    ):
        load_pairs(*fields, lattice=D3Q19, shifted=True)


@pytest.mark.parametrize("fill", [0, -1, 1 / 9, 1, 999, 9.97e36, 1e300, np.nan])
def test_cells_that_hold_a_fill_value(fill, load_pairs):
    pre, post = PRE.copy(), POST.copy()
    pre[:400] = post[:400] = fill
    with pytest.raises(InputError, match="400 of 1500 pairs"):
        load_pairs(pre, post)


@pytest.mark.parametrize(
    ("summary", "cause"), [(np.sum, "total"), (np.mean, "mean"), (np.max, ""), (np.std, "")]
)
def test_a_summary_line_is_no_pair(summary, cause, tmp_path):
    table = np.hstack([PRE, POST])[:200]
    np.savetxt(path := tmp_path / "pairs.csv", [*table, summary(table, 0)], delimiter=",")
    with pytest.raises(InputError, match=rf"1 of 201 pairs .*{cause}.*: line 201"):
        load(path)
    assert load(path, drop_bad=True).tau == 0.7


def test_solid_cells_are_found_under_noise(load_pairs):
    pre = noisy(np.tile(D2Q9.w, (3000, 1)), 0.02, seed=1)
    post = TRT(torch.from_numpy(pre)).numpy()
    post[::15] = pre[::15]
    splits = load_pairs(pre, noisy(post, 1e-3), drop_bad=True)
    assert 2800 <= len(everything(splits)) < 2870
    assert splits.tau == pytest.approx(0.7, abs=0.003)


def test_unchecked_pairs_are_all_kept(load_pairs):
    post = np.vstack([PRE[:100], POST[100:]])
    assert len(everything(load_pairs(PRE, post, check=False))) == 1500


def fluid_states(teacher):
    """A pulse that spreads through fluid at rest, a shear wave and a uniform stream."""
    lattice, flat = teacher.lattice, [1] * (teacher.lattice.d - 2)
    pulse, wave = torch.zeros(2, 8, 8, *flat, lattice.d, dtype=torch.float64)
    pulse[4, 4] = 0.03
    wave[..., 0] = 0.05 * (torch.arange(8) * torch.pi / 4).sin().view(8, *flat)
    starts = torch.stack([pulse, wave, torch.full_like(wave, 0.06)])
    return record(lattice, teacher, moving(lattice, starts), steps=5)


def printed(f, digits):
    unit = 10 ** (np.floor(np.log10(np.abs(f) + 1e-99)) + 1 - digits)
    return np.round(f / unit) * unit


SAVED = {
    "float32": lambda f, w: f.astype("f4"),
    "shifted float32": lambda f, w: (f - w).astype("f4") + w,
    "six digits": lambda f, w: printed(f, 6),
    "shifted six digits": lambda f, w: printed(f - w, 6) + w,
}


@pytest.mark.parametrize(("name", "lattice"), list(every_collision()))
def test_no_teacher_loses_a_row(name, lattice, load_pairs, logged):
    lattice = LATTICES[lattice]
    for tau, dtype in [(0.5001, "f8"), (0.5001, "f4"), (0.99, "f4"), (3, "f8")]:
        pre, post = (f.astype(dtype) for f in fluid_states(collision(name, tau, lattice)))
        splits = load_pairs(pre, post, lattice=lattice, drop_bad=True)
        assert len(everything(splits)) == pre[..., 0].size
    assert not [entry for entry in logged.records if entry.levelname == "WARNING"]


def test_a_fast_stream_at_another_equilibrium_is_not_solid(load_pairs):
    settle, f = collision("entropic", 1), moving(D2Q9, 3 * WIND).expand(50, 9)
    for _ in range(5):
        f = settle(f)
    pre = torch.cat([pairs(TRT, 500, u_max=0.002, sigma_max=1e-6).pre, f])
    post = collision("entropic", 0.7)(pre)
    assert len(everything(load_pairs(pre, post, drop_bad=True))) == 550


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("tau", [0.5001, 1])
def test_no_precision_loses_a_row(tau, saved, load_pairs):
    """The pulse's cells differ from rest by many orders of magnitude, and so may their rounding."""
    pulse = torch.zeros(24, 24, 2, dtype=torch.float64)
    pulse[12, 12] = 0.03
    dump = record(D2Q9, collision("mrt", tau), moving(D2Q9, pulse), steps=14)
    splits = load_pairs(*(SAVED[saved](f, D2Q9.w.numpy()) for f in dump), drop_bad=True)
    assert len(everything(splits)) == 14 * 24 * 24


VISCOSITIES = {
    "power law": lambda stress: 0.5 + 0.05 * stress**-0.3,
    "carreau": lambda stress: 0.55 + 0.3 / (1 + (stress / 3e-3) ** 8),
    "clipped": lambda stress: (0.5 + 2e-4 / stress).clamp(max=0.6),
}


@pytest.mark.parametrize("law", VISCOSITIES)
def test_a_viscosity_that_follows_the_stress_is_no_sponge(law, load_pairs):
    f_neq = D2Q9.non_equilibrium(DATA.pre)
    stress = (f_neq @ projectors(D2Q9)["shear"] / D2Q9.w.sqrt()).norm(dim=-1, keepdim=True)
    tau = VISCOSITIES[law](stress / DATA.pre.sum(-1, keepdim=True) / 4)
    assert len(everything(load_pairs(PRE, DATA.pre - f_neq / tau, drop_bad=True))) == 1500


NOISES = {
    "post": lambda rng: (PRE, noisy(POST, 1e-3)),
    "strong": lambda rng: (PRE, noisy(POST, 1e-2)),
    "both": lambda rng: (noisy(PRE, 1e-3, 1), noisy(POST, 1e-3)),
    "uneven": lambda rng: (PRE, noisy(POST, rng.uniform(0, 1e-3, (1500, 1)))),
    "long tails": lambda rng: (PRE, POST + rng.laplace(0, 1e-4, POST.shape)),
    "counts": lambda rng: (PRE, rng.poisson(POST * 1e6) / 1e6),
    "conserving": lambda rng: (PRE, POST + (noisy(POST, 1e-3) - POST) @ FREE),
}


@pytest.mark.parametrize("kind", NOISES)
def test_honest_noise_loses_no_row(kind, load_pairs, logged):
    splits = load_pairs(*NOISES[kind](np.random.default_rng(2)), drop_bad=True)
    assert len(everything(splits)) == 1500
    assert not [entry for entry in logged.records if entry.levelname == "WARNING"]
