"""Fine runs: their cache, and the mixture that serves them."""

import importlib
import sys

import pytest
import torch

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, WindowRollout
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.training.objectives import Objective
from support import collision, flow

PLUGIN = """
from lbmlearn.lbm.collisions.bgk import BGK

class Mine(BGK):
    def __init__(self, lattice, tau, flag=False, values=(1, 2)):
        super().__init__(lattice, tau)
        self.flag, self.values = flag, list(values)
"""


def reference(cache, teacher=None, lattice=D2Q9, **options):
    settings = {"size": 8, "reynolds": 50, "steps": 4} | options
    problem = flow("decaying_turbulence", lattice=lattice, **settings)
    return Reference(problem, teacher or collision(lattice=lattice), 2, "torch", cache)


def test_a_cached_reference_is_that_of_its_own_settings(tmp_path):
    first = reference(tmp_path).trajectory.u
    assert torch.equal(reference(tmp_path, collision(tau=0.9)).trajectory.u, first)
    assert len(list(tmp_path.iterdir())) == 1
    others = [
        reference(tmp_path, collision("mrt")),
        reference(tmp_path, collision("mrt", bulk_rate=1.0)),
        reference(tmp_path, seed=1),
        reference(tmp_path, reynolds=60),
        reference(tmp_path, stream=[0.1, 0.0]),
    ]
    assert not any(torch.equal(other.trajectory.u, first) for other in others)
    assert len(list(tmp_path.iterdir())) == 6
    assert reference(tmp_path, lattice=D3Q19).key != reference(tmp_path, lattice=D3Q27).key


def test_the_key_covers_a_plugins_options_and_its_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_teacher.py").write_text(PLUGIN)
    mine = importlib.import_module("my_teacher").Mine

    def key(**options):
        return str(reference(tmp_path, mine(D2Q9, 0.8, **options)).key)

    keys = {key(), key(), key(flag=True), key(values=(1, 3))}
    (tmp_path / "my_teacher.py").write_text(PLUGIN + "    rare_branch = True\n")
    assert len(keys | {key()}) == 4
    del sys.modules["my_teacher"]


def test_the_teacher_follows_its_reference_on_its_own_grid_alone(tmp_path):
    run = reference(tmp_path, steps=12)
    window = Window(run, 0, run.last, weight=0.5, stride=1)
    assert Objective().misfit(WindowRollout(window, run.teacher, 2, 2).run()).norm() < 1e-14
    errors = run.follow(run.teacher).errors(run.trajectory)
    squares = Objective().misfit(WindowRollout(window, run.teacher, 1, 2).run()).square().sum()
    assert squares.item() == pytest.approx(0.25 * errors.square().mean().item(), rel=0.05)


def mixture(seed=0, **train):
    run = {"name": "decaying_turbulence"}
    runs = {"train": {"a": run, "b": run | train}, "validation": {"a": run}, "test": {"a": run}}
    request = Request(collision(tau=0.502), seed, (0.501, 0.505))
    return SOURCES.build({"name": "mixture", **runs}).load(request)


def test_each_seed_trains_on_its_own_fields_and_is_tested_on_the_same():
    seeds = [
        [[run.flow.seed for run in part.references] for part in (x.train, x.validation, x.test)]
        for x in map(mixture, (0, 1))
    ]
    assert seeds == [[[0, 1], [1000], [2000]], [[2, 3], [1000], [2000]]]


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        ({"tau": 0.6}, "outside the operator's range"),
        ({"name": "cavern"}, "cavern"),
        ({"steps": 2}, "before the first snapshot"),
        ({"wieght": 2}, "wieght: no such option"),
    ],
)
def test_a_run_that_cannot_be_used_is_named(run, cause):
    with pytest.raises(InputError, match=rf"data\.train\.b: .*{cause}"):
        mixture(**run)
