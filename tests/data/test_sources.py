import pytest
import torch

from lbmlearn.data.datamodules import PairDataModule
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9
from support import collision, flow, pairs


def splits(seed, **spec):
    spec = {"name": "synthetic", "size": 100, "validation_size": 100, "test_size": 100} | spec
    return SOURCES.build(spec).load(Request(collision(), seed))


def rows(data):
    return set(map(tuple, data.pre.tolist()))


def test_samples_follow_appendix_a():
    f = pairs(collision(), 40_000).pre
    rho, u = f.sum(-1), D2Q9.velocity(f)
    quartiles = torch.tensor([0, 0.25, 0.5, 1], dtype=torch.float64)
    assert rho.quantile(quartiles).tolist() == pytest.approx([0.95, 0.975, 1, 1.05], abs=1e-3)
    assert u.norm(dim=-1).quantile(quartiles).tolist() == pytest.approx(
        [0, 0.0075, 0.015, 0.03], abs=3e-4
    )
    assert u.mean(0).abs().max() < 2e-4
    # Six of nine directions are left, and the mean square of a uniform sigma is a third.
    assert D2Q9.non_equilibrium(f).square().mean() == pytest.approx(2 / 9 * 5e-4**2, rel=0.03)


def test_log_uniform_speeds_fill_every_decade():
    speeds = D2Q9.velocity(pairs(collision(), 5000, sampling="log_uniform").pre).norm(dim=-1)
    assert speeds.log10().median() == pytest.approx(-4.52, abs=0.15)


def test_pairs_with_a_negative_population_are_drawn_again():
    data = pairs(collision(tau=0.55), 20_000, u_max=1 / 3, sigma_max=0.02)
    assert len(data) == 20_000
    assert min(data.pre.min(), data.post.min()) > 0


@pytest.mark.parametrize(
    "spec",
    [{}, {"name": "simulation", "flow": {"name": "cavity", "size": 12}}],
    ids=["synthetic", "simulation"],
)
def test_splits_are_apart_and_the_test_pairs_ignore_the_seed(spec):
    first, again, other = splits(0, **spec), splits(0, **spec), splits(1, **spec | {"size": 70})
    assert torch.equal(first.train.pre, again.train.pre)
    assert torch.equal(first.test.pre, other.test.pre)
    assert not rows(other.train) <= rows(first.train)
    assert len(rows(first.train) | rows(first.validation) | rows(first.test)) > 280
    assert not rows(first.test) & (rows(first.train) | rows(first.validation))


def test_simulated_test_pairs_are_fluid_cells_of_the_last_steps():
    spec = {"name": "cylinder", "size": 5, "speed": 0.05, "steps": 60}
    data = splits(0, name="simulation", flow=spec)
    channel = flow(**spec, tau=0.8)
    last, _ = make_stepper(channel, collision()).advance(channel.initial(), 60)
    assert rows(data.test) <= set(map(tuple, last[channel.fluid].tolist()))


def test_an_epoch_serves_each_pair_once_in_a_new_order():
    loader = (data := PairDataModule(size=100)).train_dataloader()
    epochs = []
    for epoch in (0, 1):
        loader.sampler.set_epoch(epoch)
        epochs.append(torch.cat([pre for pre, _ in loader]))
        assert sorted(epochs[-1].tolist()) == sorted(data.splits.train.pre.tolist())
    assert not torch.equal(*epochs)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"sigma_max": 50.0}, "negative population"),
        ({"rho_min": 2.0}, "data.rho_min=2 is above"),
        ({"name": "simulation", "flow": {"name": "taylor_green", "steps": 5}}, "too short"),
    ],
)
def test_impossible_data_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        splits(0, **spec)
