"""A researcher's own network, from its training to every command."""

import re
from pathlib import Path

import pytest
from pytorch_lightning import Trainer

import lbmlearn
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.operators.networks import NETWORKS
from support import NO_FLOWS, ROOT, convolutions, read_json, table

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
SMALL = (
    *("experiment=cnn", "tau=0.52", "flow.size=16", "flow.steps=60", "data.refine=2"),
    *("data.fields=1", "data.test_fields=1", "recipe.windows=2", "recipe.unroll=12"),
    *("recipe.epochs=1", "network.width=2", "rollouts.linear=false", "logger=csv", *NO_FLOWS),
)
PLUGIN = """
from torch import nn
import lbmlearn
from lbmlearn.operators.networks import NETWORKS, FieldNetwork

@NETWORKS.register("wide")
class Wide(FieldNetwork):
    def __init__(self, lattice, inputs, outputs, *, taps: int = 5):
        super().__init__()
        self.layer = nn.Conv2d(inputs, outputs, taps)

    def forward(self, x):
        return self.layer(x)

class Loud(lbmlearn.WindowTerm):
    def residuals(self, run):
        print("my term ran")
        return run.u - run.target
"""


@pytest.fixture
def registries(monkeypatch):
    for registry in (FLOWS, NETWORKS):
        monkeypatch.setattr(registry, "_classes", {x: registry[x] for x in registry.names()})


def train(closure, data, epochs, callbacks=(), **options):
    trainer = Trainer(max_epochs=epochs, callbacks=list(callbacks), limit_val_batches=0, **QUIET)
    trainer.fit(lbmlearn.TrajectoryModule(closure, **options), data)
    return data.splits.test.error(closure) / data.splits.test.error(closure.base())


def test_a_convolutional_closure_learns_and_is_judged_against_a_finer_run(tmp_path):
    scales = {"size": 24, "speed": 0.08, "steps": 128}
    closure = lbmlearn.make_closure(network=convolutions(width=8), tau=0.503)
    data = lbmlearn.TrajectoryDataModule(
        flow={"name": "decaying_turbulence", **scales}, tau=0.503, refine=2, fields=2,
        test_fields=1, size=8, unroll=(16, 32), batch_size=2, cache=tmp_path,
    )  # fmt: skip
    rollout = lbmlearn.RolloutCallback("decaying_turbulence", every=6, refine=2, **scales)
    assert train(closure, data, 6, [rollout], dtype="float32") < 0.9
    result = rollout.result
    ours, base, fine = (result.fields[name][1:] for name in ("learned", "control", "reference"))
    for u, metric in ((ours, "velocity_error"), (base, "control_error")):
        errors = (u - fine).flatten(1).norm(dim=1) / fine.flatten(1).norm(dim=1)
        assert errors.mean().item() == pytest.approx(result.metrics[metric], rel=0.01)
    assert result.passed
    assert list(result.curves["error"]()) == ["step", "learned", "control"]


def test_the_pretrained_stencil_is_judged_against_a_finer_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rollout = lbmlearn.RolloutCallback("decaying_turbulence", size=32, tau=0.505, speed=0.078)
    result = rollout.measure(Trainer(**QUIET), lbmlearn.TrajectoryModule(lbmlearn.load("stencil")))
    assert result.passed
    assert result.metrics["velocity_error"] < 0.7 * result.metrics["control_error"]


@pytest.mark.parametrize(
    ("spec", "lattice"),
    [
        ({"name": "decaying_turbulence", "size": 8, "steps": 96}, D3Q19),
        ({"name": "cavity", "size": 10, "steps": 200}, D2Q9),
        ({"name": "kolmogorov", "size": 10, "steps": 400, "period": 200}, D2Q9),
        ({"name": "couette", "size": 8, "steps": 200}, D2Q9),
    ],
    ids=lambda x: x["name"] if isinstance(x, dict) else x.name,
)
def test_it_trains_on_any_flow(spec, lattice, tmp_path, registries):
    page = (ROOT / "docs/extending.md").read_text()
    exec(re.search(r"# my_flow\.py\n(.*?)```", page, re.DOTALL)[1], {"__name__": __name__})
    shared = {"lattice": lattice.name, "tau": 0.55}
    closure = lbmlearn.make_closure(
        network=convolutions(lattice=lattice), symmetry="none", **shared
    )
    small = {"refine": 2, "fields": 1, "test_fields": 1, "size": 4, "unroll": 12, "cache": tmp_path}
    data = lbmlearn.TrajectoryDataModule(flow=spec | {"speed": 0.05}, **small, **shared)
    module = lbmlearn.TrajectoryModule(closure)
    module.adapt_to(data)
    batch = data.splits.train[:: len(data.splits.train) // 4]
    before = module.loss(batch).item()
    train(closure, data, 3)
    assert lbmlearn.TrajectoryModule(closure).loss(batch).item() < before - 0.005


def test_every_command_takes_it(cli):
    cli("train", "-m", "seed=0,1", "out=sweep", "objective=small_scales", *SMALL)
    run = min(Path("sweep").rglob("operator.safetensors")).parent
    assert [x["name"] for x in lbmlearn.load(run).card.objective][1:3] == ["vorticity", "spectrum"]
    error = read_json(run / "metrics.json")["test/velocity_error"]
    cli("evaluate", f"operator={run}", "out=test", "rollouts.linear=false", *NO_FLOWS)
    assert read_json("test/metrics.json")["test/velocity_error"] == error
    cli("simulate", f"operator={run}", "flow=cavity", "flow.size=8", "flow.steps=20", "frames=1")

    rivals = "rivals=[central_mrt]", "tuning=6"
    cli("compare", "operator=sweep", "suite=trained", *rivals, "out=table")
    errors = [float(row["velocity_error"]) for row in table("table/comparison.csv")]
    assert len(errors) == 3
    assert errors[1] == pytest.approx(error, 1e-4)

    report = cli("report", "sweep=sweep", "out=report")
    assert "paper" not in report.out + report.err
    assert float(table("report/closures.csv")[0]["velocity_error"]) == pytest.approx(error, 1e-4)


def test_a_network_and_a_term_of_ones_own_replace_those_of_an_experiment(cli, registries):
    Path("mine.py").write_text(PLUGIN)
    Path("configs/network").mkdir(parents=True)
    Path("configs/network/wide.yaml").write_text("name: wide\ntaps: 3\n")
    small = "data.grid=16", "data.refine=2", "data.fields=1", "data.test_fields=1", "tau=0.504"
    short = "recipe.windows=1", "recipe.unroll=8", "recipe.epochs=1", "rollouts.linear=false"
    own = (
        "network=wide",
        "plugins=[mine]",
        "objective=velocity",
        "+objective.loud._target_=mine.Loud",
    )
    trained = cli(
        "train", "--config-dir", "configs", "experiment=closure", "out=run", "logger=csv",
        *own, *small, *short, *NO_FLOWS,
    )  # fmt: skip
    assert "my term ran" in trained.out
    assert lbmlearn.load("run").card.architecture.network == {"name": "wide", "taps": 3}


def test_objective_still_names_the_metric_that_ranks_runs(cli):
    cli("train", *SMALL, "objective=train/loss", "keep=best", "out=run")
    assert read_json("run/config.json")["monitor"] == "train/loss"
    assert "has pairs" in cli("train", "objective=velocity", status=2).err


def test_a_closure_takes_over_the_run_of_a_classical_collision(cli):
    box = "flow=box", "flow.size=12", "tau=0.52", "frames=1"
    cli("simulate", *box, "+flow.steps=10", "collision=central_mrt", "out=a")
    assert "with learned" in cli("simulate", "start=a", "operator=stencil", "flow.steps=20").out
