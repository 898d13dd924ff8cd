"""What a training logs to W&B, read back from its offline records."""

from pathlib import Path

import numpy as np
import pytest
import wandb
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import CSVLogger, WandbLogger

import lbmlearn
from lbmlearn.runs.names import group_name, run_name
from lbmlearn.training.modules import pairs
from support import (
    NO_FLOWS,
    SMALL_FLOWS,
    TINY,
    compose,
    of_kind,
    read_json,
    table,
    wandb_history,
    wandb_records,
    wandb_summary,
)

EPOCHS = "trainer/epochs"


def points(folder, x, y):
    return np.array([(row[x], row[y]) for row in wandb_history(folder) if y in row]).T


def axes(folder):
    defined = of_kind(wandb_records(Path(folder)), "metric")
    return {metric.name or metric.glob_name: metric.step_metric for metric in defined}


@pytest.mark.parametrize("path", [(), ("engine=torch",), ("+trainer.gradient_clip_val=1e9",)])
def test_the_x_axis_is_the_epochs_on_every_path(path, cli, monkeypatch):
    monkeypatch.setattr(pairs, "_MOST_PAIRS_PER_STEP", 256)  # 640 = 256 + 256 + 128
    cli("train", "out=run", *TINY, *NO_FLOWS, "+trainer.log_every_n_steps=1", *path)
    assert axes("run")["*"] == EPOCHS
    assert points("run", EPOCHS, "validation/msre")[0].tolist() == [1, 2]
    epochs, rates = points("run", EPOCHS, "train/lr")
    assert {0.4, 0.8, 1, 1.4, 1.8, 2} <= set(epochs.round(9))
    assert rates == pytest.approx(0.02 * (1 + np.cos(np.pi * epochs / 2)) / 2)


def test_the_test_ends_no_curve_and_the_summary_is_that_of_the_kept_weights(cli):
    worst = ("keep=best", "direction=maximize", "rollouts.every=1", "+trainer.max_steps=3")
    cli("train", "out=run", *TINY, *NO_FLOWS, *worst, "trainer.max_epochs=4")
    epochs, errors = points("run", EPOCHS, "static/msre")
    assert epochs.tolist() == [1, 2, 3]
    assert errors.tolist() == points("run", EPOCHS, "validation/msre")[1].tolist()
    summary = wandb_summary("run")
    assert summary["validation/msre"] == errors.max() > errors[-1]
    assert (summary["verdict"], summary["passed"]) == ("UNTESTED", 0)


@pytest.mark.parametrize(
    "other", ["tau=0.8", "optimizer.lr=0.0200001", "network.width=49", "tau_range=[0.6,1]"]
)
def test_runs_share_a_group_only_if_they_differ_in_the_seed_alone(other):
    first, changed = compose("train"), compose("train", other)
    second = compose("train", "seed=1", "tau=1", "out=elsewhere", "threads=1")
    assert group_name(first) == group_name(second) != group_name(changed)
    assert len(set(map(run_name, (first, second, changed)))) == 3


@pytest.mark.parametrize("prefix", ["", "mine-"])
def test_a_rollout_logs_the_same_through_a_users_logger(prefix, tmp_path):
    logger = WandbLogger(save_dir=tmp_path, mode="offline", prefix=prefix.rstrip("-"))
    plain = CSVLogger(tmp_path)
    rollout = lbmlearn.RolloutCallback("taylor_green", size=8, steps=20)
    callbacks = [rollout, lbmlearn.KeepBest(mode="max")]
    module, data = lbmlearn.PairModule(lbmlearn.make_operator()), lbmlearn.PairDataModule(size=640)
    wandb.teardown()  # it reads the environment once in a process
    try:
        trainer = Trainer(
            max_epochs=3, logger=[logger, plain], callbacks=callbacks, default_root_dir=tmp_path
        )
        trainer.fit(module, data)
    finally:
        wandb.finish()
        wandb.teardown()
    error, step, speed = (
        f"{prefix}taylor_green{key}" for key in ("/field_error", "_decay/step", "_decay/learned")
    )
    assert (axes(tmp_path)[error], axes(tmp_path)[speed]) == (prefix + EPOCHS, step)
    epochs, errors = points(tmp_path, prefix + EPOCHS, error)
    assert epochs.tolist() == [1, 2, 3]
    cells = [row["taylor_green/field_error"] for row in table(Path(plain.log_dir, "metrics.csv"))]
    assert [float(cell) for cell in cells if cell] == errors.tolist()
    assert points(tmp_path, step, speed)[0].tolist() == [0, 10, 20]
    assert len(list(tmp_path.glob("wandb/offline-*/files/media/images/*/*.png"))) == 2
    summary = wandb_summary(tmp_path)
    assert summary[error] == errors[0] != errors[-1]  # that of the weights that are kept
    assert summary[f"{prefix}passed"] == rollout.result.passed
    assert summary[f"{prefix}verdict"] == ["FAIL", "PASS"][rollout.result.passed]


def test_the_warnings_and_a_failure_arrive(cli):
    fast = ("rollouts.flows.cavity.size=8", "rollouts.flows.cavity.speed=0.2", "experiment=naive")
    cli("train", "out=run", *TINY, *NO_FLOWS[:1], *NO_FLOWS[2:], *fast)
    summary = wandb_summary("run")
    assert summary["warnings"] == read_json("run/metrics.json")["warnings"] != []
    assert (summary["verdict"], summary["passed"]) == ("FAIL", 0)


def test_a_live_run_that_passes_says_so_to_the_server(cli, server):
    exact = ("experiment=gated", "optimizer.pairs=200", "data.test_size=200", "engine=torch")
    cli("train", "out=run", "logger.mode=online", *exact, *SMALL_FLOWS[:2], *NO_FLOWS[1:])
    (name,), metrics = server.runs, read_json("run/metrics.json")
    summary = server.summary(name)
    words = {"verdict": "PASS", "passed": 1, "verdict_text": metrics["verdict"]}
    assert summary.items() >= (metrics | words).items()
    epochs = [row[EPOCHS] for row in server.history(name) if "validation/msre" in row]
    assert epochs == list(range(1, read_json("run/config.json")["trainer"]["max_epochs"] + 1))
    assert server.committed == [f"model-{name}"]


def test_a_cut_run_is_tested_where_it_stopped_and_resumes_on_the_same_axis(cli, monkeypatch):
    monkeypatch.setattr(pairs, "_MOST_PAIRS_PER_STEP", 256)  # 640 = 256 + 256 + 128
    cli("train", "out=cut", *TINY, *NO_FLOWS, "+trainer.max_steps=4")
    assert points("cut", EPOCHS, "test/msre")[0].tolist() == [1.4]
    cli("train", "out=rest", "resume=cut", "trainer.max_steps=-1")
    assert points("rest", EPOCHS, "train/loss")[0].tolist() == [1.8, 2]
