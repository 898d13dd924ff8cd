"""Calling an operator as a user would."""

import numpy as np
import pytest
import torch

import lbmlearn
from support import collision, pairs

PAIRS = pairs(collision(tau=1.0), 8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_result_has_the_type_that_came_in(dtype):
    operator, array = lbmlearn.load("bgk"), PAIRS.pre.numpy().astype(dtype)[::-1]
    for pre in (array, torch.tensor(array.copy())):
        post = operator(pre)
        assert (type(post), post.dtype) == (type(pre), pre.dtype)
        assert np.asarray(post) == pytest.approx(PAIRS.post.numpy()[::-1], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "tau"),
    [
        ("bgk", 0.6),
        ("bgk_any_tau", 2.5),
        ("bgk_any_tau", float("nan")),
        ("bgk_any_tau", torch.linspace(0.505, 1, 8)[:, None]),
    ],
)
def test_a_tau_that_it_was_not_trained_for_is_refused(name, tau):
    with pytest.raises(lbmlearn.InputError, match="was trained for tau"):
        lbmlearn.load(name)(PAIRS.pre, tau=tau)


def test_a_tau_within_its_range_is_used():
    post = lbmlearn.load("bgk_any_tau")(PAIRS.pre, tau=0.6)
    assert (post - collision(tau=0.6)(PAIRS.pre)).abs().max() < 1e-7


def test_loading_seeds_no_generator(monkeypatch):
    seeded, before = [], torch.get_rng_state()
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeded.append)
    lbmlearn.load("bgk")
    assert torch.equal(torch.get_rng_state(), before)
    assert not seeded
