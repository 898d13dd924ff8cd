"""Whole training runs: what they learn, what they log, and how they stop and resume."""

import json
import os
import re
import signal
from pathlib import Path

import pytest
import torch

import lbmlearn
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.operators.loss import msre
from support import (
    NO_FLOWS,
    QUIET,
    SMALL_FLOWS,
    TINY,
    flow,
    of_kind,
    pairs,
    read_json,
    spawn,
    wait_for,
    wandb_history,
    wandb_records,
    weights,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def trained(folder):
    return weights(lbmlearn.load(folder))


def test_naive_loses_taylor_green_and_the_default_keeps_it(cli):
    common = (
        "logger=csv",
        "rollouts.every=null",
        "rollouts.flows.cavity=null",
        "rollouts.figures=false",
    )
    assert re.search(
        r"PASS.* holds up to a speed of 0\.03\.", cli("train", "out=best", *common).out
    )
    assert "FAIL" in cli("train", "out=naive", "experiment=naive", *common).out
    best, naive = read_json("best/metrics.json"), read_json("naive/metrics.json")
    assert best["test/msre"] < 1e-8
    assert best["taylor_green/decay_rate_error"] < 0.01
    assert best["taylor_green/field_error"] < 0.2 < 100 < naive["taylor_green/field_error"]


def test_levenberg_marquardt_reaches_round_off_and_extrapolates(gated_file):
    operator = lbmlearn.load(gated_file)
    for u_max, limit in ((0.03, 1e-24), (0.3, 1e-16)):
        data = pairs(operator.teacher(), 500, seed=9, u_max=u_max)
        assert msre(data.predict(operator), data.post) < limit
    cavity = FlowBenchmark(flow("cavity", 0.8, size=16, speed=0.25), operator.teacher())
    assert cavity.run(operator).metrics["centreline_error"] < 1e-5


def test_the_wandb_run_holds_config_scalars_images_and_the_operator(cli):
    cli("train", "out=run", "seed=7", "rollouts.every=1", *TINY, *SMALL_FLOWS)
    records = wandb_records(Path("run"))
    (run,), (artifact,) = of_kind(records, "run")[:1], of_kind(records, "artifact")
    config = {item.key: json.loads(item.value_json) for item in run.config.update}
    assert (config["architecture"], run.job_type, config["seed"]) == ("sym_cons", "train", 7)
    assert config["optimizer"]["lr"] == config["recipe"]["lr"]

    keys = [key for row in wandb_history("run") for key in row]
    for key in ("taylor_green/decay_rate_error", "cavity/centreline_error", "static/epsilon2"):
        assert keys.count(key) == 2  # after each epoch
    for name in ("taylor_green/decay", "cavity/speed", "cavity/centrelines", "static/errors"):
        assert f"{name}.filenames" in keys
        assert Path("run/figures", name.replace("/", "_") + ".png").exists()
    sent = list(Path("run").glob("wandb/offline-*/files/media/images/*/*.png"))
    assert len(sent) == len(list(Path("run/figures").rglob("*.png")))
    assert "linear/stable_speed" in keys
    assert lbmlearn.load("run").card.limits
    (entry,) = artifact.manifest.contents
    moved = Path("run").rename("moved")  # `wandb sync` is run from inside the folder
    assert (moved / entry.local_path).read_bytes() == (moved / "operator.safetensors").read_bytes()
    assert of_kind(records, "exit")[0].exit_code == 0


def test_an_override_beats_the_wandb_environment_and_a_longer_run_continues(cli, monkeypatch):
    variables = {"MODE": "disabled", "PROJECT": "theirs", "RUN_GROUP": "g", "RUN_ID": "abc"}
    for name, value in variables.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    tracked = ("train", *QUIET, "logger=wandb", "rollouts.linear=false")
    cli(*tracked, "out=off")
    assert not Path("off/wandb").exists()

    def logged(*options):
        cli(*tracked, "out=run", "logger.mode=offline", *options)
        run = of_kind(wandb_records(Path("run")), "run")[0]
        return run.run_id, run.project, run.run_group, run.resume

    assert logged() == ("abc", "theirs", "g", True)
    monkeypatch.delenv("WANDB_RUN_ID")
    assert logged("trainer.max_epochs=3", "logger.project=mine") == ("abc", "mine", "g", True)


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_a_nan_loss_is_a_failure(engine, cli):
    outcome = cli(
        "train", "out=run", f"engine={engine}", "optimizer.lr=1e200", *TINY, *NO_FLOWS, status=1
    )
    assert "train/loss became" in outcome.err
    assert read_json("run/status.json")["state"] == "failed"
    assert of_kind(wandb_records(Path("run")), "exit")[0].exit_code == 1
    assert not Path("run/operator.safetensors").exists()


def test_only_the_seed_changes_the_weights_and_callbacks_do_not(cli):
    cli("train", "out=a", *QUIET)
    cli(
        "train",
        "out=b",
        "logger=csv",
        "rollouts.every=1",
        "rollouts.figures=false",
        *TINY,
        *SMALL_FLOWS,
    )
    cli("train", "out=c", "seed=1", *QUIET)
    assert torch.equal(trained("a"), trained("b"))
    assert not torch.equal(trained("a"), trained("c"))
    assert not Path("a/wandb").exists()


def test_a_diverged_rollout_is_a_result(cli):
    wild = ("experiment=naive", "recipe=paper", "model.input_scale=0.01", "rollouts.every=1")
    outcome = cli("train", "out=run", "logger=csv", *wild, *TINY, "rollouts.flows.cavity.size=8")
    metrics = read_json("run/metrics.json")
    assert "diverges on taylor_green at step" in outcome.out
    assert metrics["taylor_green/steps_survived"] < 1000
    assert metrics["taylor_green/field_error"] is None


@pytest.mark.parametrize(
    ("stop", "options"),
    [
        (signal.SIGKILL, ["data.size=6400", "trainer.max_epochs=30"]),
        (signal.SIGINT, ["engine=torch", "trainer.max_epochs=30"]),
        (
            signal.SIGTERM,
            [
                "experiment=gated",
                "collision=kbc",
                "optimizer.pairs=50",
                "optimizer.iterations=2",
                "trainer.max_epochs=30",
            ],
        ),
    ],
    ids=["kill", "ctrl-c", "terminate"],
)
def test_a_stopped_run_resumes_bit_for_bit(stop, options, cli):
    arguments = ("train", *QUIET, *options)
    process = spawn(*arguments, "out=broken")
    wait_for(Path("broken/checkpoints/last.ckpt").exists, process)
    os.killpg(process.pid, stop)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == (-stop if stop == signal.SIGKILL else 128 + stop), output
    assert "Traceback" not in output
    assert not Path("broken/operator.safetensors").exists()

    assert "Resuming" in cli(*arguments, "out=broken").out
    cli(*arguments, "out=whole")
    assert torch.equal(trained("broken"), trained("whole"))


def test_a_finished_run_of_format_1_takes_another_epoch(cli):
    stored = FIXTURES / "format_1"
    arguments = read_json(stored / "expected.json")["arguments"]
    out = cli(
        "train", *arguments, f"resume={stored / 'run'}", "out=run", "trainer.max_epochs=3"
    ).out
    assert re.findall(r"Epoch (\d)/3", out) == ["3"]
    assert not torch.equal(trained("run"), trained(stored / "run"))


@pytest.mark.parametrize(
    ("optimizer", "options"),
    [
        ("adam", ["network.width=4"]),
        ("levenberg_marquardt", ["experiment=gated", "optimizer.iterations=1"]),
    ],
)
def test_an_interrupted_run_of_release_0_1_ends_as_it_did_there(optimizer, options, cli):
    """That release wrote the checkpoint after one epoch of three, and the operator after all."""
    stored = FIXTURES / "first_of_three_epochs" / optimizer
    sizes = ("data.size=64", "data.validation_size=8", "data.test_size=8", "trainer.max_epochs=3")
    out = cli("train", *QUIET, *sizes, *options, f"resume={stored}.ckpt", "out=run").out
    assert re.findall(r"Epoch (\d)/3", out) == ["2", "3"]
    assert torch.allclose(trained("run"), trained(f"{stored}.safetensors"), rtol=0, atol=1e-9)


def test_a_foreign_checkpoint_is_refused(cli):
    cli("train", "out=a", *QUIET)
    outcome = cli("train", "resume=a", "tau=0.7", *QUIET, status=2)
    assert "checkpoint of another config: tau was 1.0 and is now 0.7" in outcome.err
    Path("cut.ckpt").write_bytes(Path("a/checkpoints/last.ckpt").read_bytes()[:2000])
    assert "cut off" in cli("train", "resume=cut.ckpt", *QUIET, status=2).err
