"""What a user of Lightning expects: callbacks, optimisers, Trainer arguments, longer runs."""

import csv
import logging
import os
import signal
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch
from pytorch_lightning.utilities import rank_zero_only

import lbmlearn
from lbmlearn.cli import process
from support import QUIET, SMALL_FLOWS, of_kind, read_json, wandb_records, weights

SMALL = (*QUIET, "data.size=160", "network.width=8", "rollouts.linear=false")
AUTOMATIC = "optimizer._target_=torch.optim.Adam"
LM = "optimizer=levenberg_marquardt"
CONSTANT = "optimizer.schedule=constant"
both_paths = pytest.mark.parametrize("path", [[], [AUTOMATIC]], ids=["fused", "plain"])


def trained(folder):
    return weights(lbmlearn.load(folder))


def curve(folder, name, logs="logs"):
    values = []
    for file in sorted(Path(folder, logs).rglob("metrics.csv")):
        with file.open() as rows:
            values += [float(row[name]) for row in csv.DictReader(rows) if row.get(name)]
    return values


def callback(name, **options):
    settings = {"_target_": f"training.user_code.{name}", **options}
    return [f"+callbacks.mine.{key}={value}" for key, value in settings.items()]


@both_paths
def test_a_callback_reads_a_rollout_metric_and_stops_the_run(path, cli):
    small = [option for option in SMALL if "taylor_green" not in option]
    watched = (*SMALL_FLOWS[:2], "rollouts.every=1", "trainer.max_epochs=9")
    out = cli("train", "out=run", *small, *watched, *path, *callback("StopOnRollout")).out
    assert ("on the plain path" if path else "on the fused step") in out
    metrics, errors = read_json("run/metrics.json"), curve("run", "validation/msre")
    assert len(errors) == 2
    assert metrics["seen/msre"] == metrics["validation/msre"] == errors[-1]
    assert metrics["seen/rollout"] == metrics["taylor_green/field_error"]

    before = trained("run")  # a run that was killed after its last checkpoint stays stopped
    Path("run/status.json").unlink()
    cli("train", "out=run", *small, *watched, *path, *callback("StopOnRollout"))
    assert torch.equal(trained("run"), before)
    assert read_json("run/metrics.json")["train/loss"] == metrics["train/loss"]


def test_both_paths_make_the_same_updates(cli):
    cli("train", "out=manual", *SMALL)
    cli("train", "out=automatic", *SMALL, AUTOMATIC)
    cli("train", "out=sgd", *SMALL, "optimizer._target_=torch.optim.SGD", "+optimizer.momentum=0.9")
    assert (trained("manual") - trained("automatic")).abs().max() < 1e-8
    assert (trained("manual") - trained("sgd")).abs().max() > 1e-2


def test_a_scheduler_a_logger_and_a_trainer_argument(cli):
    cli(
        *("train", "out=run", *SMALL, "optimizer=adamw", "optimizer.lr=0.01"),
        *("scheduler._target_=torch.optim.lr_scheduler.ExponentialLR", "+scheduler.gamma=0.5"),
        "+callbacks.rates._target_=pytorch_lightning.callbacks.LearningRateMonitor",
        "+loggers.mine={_target_:pytorch_lightning.loggers.CSVLogger,save_dir:mine}",
        *("+trainer.limit_train_batches=2", "+trainer.log_every_n_steps=1"),
        "+trainer.precision=64-true",
    )
    assert curve("mine", "lr-AdamW", "lightning_logs") == [0.01, 0.005]
    assert len(curve("mine", "train/loss", "lightning_logs")) == 2 * 2


@pytest.mark.parametrize(
    "options",
    [
        [CONSTANT],
        [CONSTANT, "optimizer=adamw"],
        [
            "scheduler._target_=torch.optim.lr_scheduler.ReduceLROnPlateau",
            *("+scheduler.patience=0", "+scheduler.threshold=0.999"),
        ],
    ],
    ids=["manual", "automatic", "plateau"],
)
def test_one_epoch_and_then_two_more_are_three(options, cli):
    cli("train", "out=whole", *SMALL, *options, "trainer.max_epochs=3")
    cli("train", "out=first", *SMALL, *options, "trainer.max_epochs=1")
    out = cli("train", "out=more", "resume=first", *SMALL, *options, "trainer.max_epochs=3").out
    assert "Epoch 1/" not in out
    assert torch.equal(trained("more"), trained("whole"))
    assert not torch.equal(trained("first"), trained("whole"))
    fewer = cli("train", "resume=whole", *SMALL, *options, "trainer.max_epochs=2", status=2)
    assert "has done 3 epochs" in fewer.err


def test_early_stopping_keeps_the_best_epoch_also_across_a_resume(cli):
    cli("train", "out=clean", *SMALL, CONSTANT, "trainer.max_epochs=1")
    spoilt = (
        *SMALL,
        CONSTANT,
        *callback("Spoil", start=2),
        "callbacks=early_stopping",
        "keep=best",
    )
    cli("train", "out=run", *spoilt, "trainer.max_epochs=2")
    cli("train", "out=run", *spoilt, "trainer.max_epochs=20")
    assert len(curve("run", "validation/msre")) == 1 + 3
    assert torch.equal(trained("run"), trained("clean"))
    ours, clean = read_json("run/metrics.json"), read_json("clean/metrics.json")
    assert ours["kept_epoch"] == 1
    assert all(ours[key] == clean[key] for key in ("validation/msre", "test/msre"))


def test_a_warm_start_is_the_same_function_on_other_data(cli):
    frozen = ("init=sym_cons", "optimizer.lr=1e-30", "data.u_max=0.1", "network.width=50")
    cli("train", "out=run", *SMALL, *frozen)
    ours, theirs = lbmlearn.load("run"), lbmlearn.load("sym_cons")
    f = theirs.lattice.w * torch.linspace(0.98, 1.02, 9)
    assert torch.allclose(ours(f), theirs(f), rtol=1e-14, atol=0)
    assert ours.card.u_max > 3 * theirs.card.u_max


def test_an_unscaled_or_smooth_mlp_keeps_only_the_laws_that_it_has(cli):
    cli("train", "out=unscaled", *SMALL, "experiment=sym", "model.scaling=false")
    cli("train", "out=smooth", *SMALL, "experiment=naive", "network.activation=tanh")
    for folder, homogeneous in (("unscaled", True), ("smooth", False)):
        operator = lbmlearn.load(folder)
        f = operator.lattice.w
        assert torch.allclose(operator(2 * f), 2 * operator(f)) == homogeneous
        assert ("scale" in operator.laws) == homogeneous


def test_two_processes_are_one_at_twice_the_batch(cli):
    # The last batch holds one pair, which leaves the second process none.
    common = (*SMALL, AUTOMATIC, "data.size=129", "+trainer.log_every_n_steps=1")
    environment = dict(os.environ)
    cli("train", "out=two", *common, "logger=wandb", "+trainer.strategy=ddp", "+trainer.devices=2")
    cli("train", "out=one", *common, "optimizer.batch_size=64")
    assert len(curve("one", "train/loss")) == 6
    assert curve("two", "train/loss") == pytest.approx(curve("one", "train/loss"), rel=1e-9)
    assert (trained("two") - trained("one")).abs().max() < 1e-8
    assert sorted(path.name for path in Path().iterdir()) == ["one", "two"]
    assert len(list(Path("two").glob("wandb/offline-run-*"))) == 1
    assert of_kind(wandb_records(Path("two")), "history")
    assert not torch.distributed.is_initialized()
    assert os.environ.keys() - {"HYDRA_FULL_ERROR"} <= environment.keys()


def test_the_failure_of_another_rank_is_reported(cli):
    two = (AUTOMATIC, "+trainer.devices=2", *callback("FailOnRankOne"))
    assert "rank one gives up" in cli("train", "out=run", *SMALL, *two, status=1).err


def test_a_task_of_srun_logs_its_curves_and_leaves_global_state_alone(cli, monkeypatch):
    for name, value in {"SLURM_NTASKS": 8, "SLURM_PROCID": 1, "RANK": 1, "LOCAL_RANK": 1}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning sets it when it is imported
    generator, level = torch.get_rng_state(), logging.getLogger("pytorch_lightning").level
    cli("train", "out=run", *SMALL)
    assert len(curve("run", "validation/msre")) == 2
    assert Path("run/checkpoints/last.ckpt").exists()
    assert torch.equal(torch.get_rng_state(), generator)
    assert (rank_zero_only.rank, logging.getLogger("pytorch_lightning").level) == (1, level)


def test_lightning_does_not_act_on_a_sigterm_that_the_launcher_ignores(cli, monkeypatch):
    monkeypatch.setattr(process, "exit_on_sigterm", nullcontext)
    received = []
    previous = signal.signal(signal.SIGTERM, lambda *_: received.append(True))
    try:
        cli("train", "out=run", *SMALL, *callback("Terminate"))
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert len(received) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"{LM} +trainer.strategy=ddp", ["trainer.strategy", LM, "one process"]),
        (f"{LM} +trainer.devices=2", ["trainer.devices", "one process"]),
        (f"{LM} +trainer.gradient_clip_val=1", ["trainer.gradient_clip_val", "gradient of"]),
        ("+trainer.precision=32", ["trainer.precision", "float64"]),
        ("+trainer.max_epoch=2", ["trainer", "max_epoch"]),
        ("+callbacks.a._target_=nowhere.Stop", ["callbacks.a", "nowhere"]),
        ("+callbacks.a._target_=builtins.dict", ["callbacks.a", "Callback"]),
        ("+callbacks.a.patience=2", ["callbacks.a._target_", "required"]),
        ("optimizer=adamw +optimizer.momentum=1", ["optimizer", "momentum"]),
        ("optimizer=adamw optimizer.batch_size=0", ["optimizer.batch_size"]),
        ("optimizer=adamw engine=compiled", ["engine=compiled", "optimizer=adam"]),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR", ["scheduler", "step_size"]),
        ("init=bgk", ["init", "network=gated", "network=mlp"]),
        ("init=sym_cons model.input_scale=1", ["model.input_scale", "init"]),
        ("tau_range=[0.6,0.9] tau=0.55", ["tau=0.55", "outside tau_range"]),
        ("model.scaling=false model.head=softmax", ["model.head=softmax", "model.scaling"]),
        ("logger=wandb logger.tags=[" + 65 * "x" + "]", ["logger.tags", "64"]),
    ],
)
def test_a_setting_that_cannot_work_is_refused_before_anything_is_written(options, words, cli):
    message = cli("train", *SMALL, *options.split(), status=2).err
    assert all(word in message for word in words), message
    assert not [path for path in Path().rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("option", "words"), [("tau=0.6", "outside tau_range"), ("conservation=soft", "trajectories")]
)
def test_a_closure_refuses_what_it_would_ignore(option, words, cli):
    tiny = ("data.grid=8", "data.refine=2", "data.fields=1", "recipe.unroll=4")
    assert words in cli("train", "experiment=closure", *tiny, option, status=2).err


@pytest.mark.parametrize("watcher", ["keep=best", "callbacks=early_stopping"])
def test_an_objective_that_is_not_logged_is_named(watcher, cli):
    message = cli("train", *SMALL, watcher, "objective=cavity/centreline_error", status=2).err
    assert all(word in message for word in ("cavity/centreline_error", "rollouts.every=1"))


def test_a_default_tau_gives_way_to_the_range_and_an_idle_setting_is_named(cli):
    outcome = cli(
        "train",
        "out=run",
        *SMALL,
        "tau_range=[0.6,0.9]",
        "conservation=soft",
        "conservation.alpha_mass=2",
    )
    assert lbmlearn.load("run").tau == 0.9
    assert "conservation.alpha_mass has no effect" in outcome.err
