"""Whole training runs: what they learn, what they log, and how they stop and resume."""

import json
import os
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
    wandb_records,
    weights,
)


def trained(folder):
    return weights(lbmlearn.load(folder))


def test_naive_loses_taylor_green_and_the_default_keeps_it(cli):
    common = (
        "logger=csv",
        "rollouts.every=null",
        "rollouts.flows.cavity=null",
        "rollouts.figures=false",
    )
    assert "PASS" in cli("train", "out=best", *common).out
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
    assert (run.run_group, run.job_type, config["seed"]) == ("sym_cons", "train", 7)
    assert config["optimizer"]["lr"] == config["recipe"]["lr"]

    logged = [
        (".".join(item.nested_key) or item.key, json.loads(item.value_json))
        for history in of_kind(records, "history")
        for item in history.item
    ]
    keys, metrics = [key for key, _ in logged], read_json("run/metrics.json")
    for key in ("taylor_green/decay_rate_error", "cavity/centreline_error", "static/epsilon2"):
        assert keys.count(key) == 2  # after the first epoch, and at the end
        assert dict(logged)[key] == metrics[key]
    for name in ("taylor_green/decay", "cavity/speed", "cavity/centrelines", "static/errors"):
        assert f"{name}.filenames" in keys
        assert Path("run/figures", name.replace("/", "_") + ".png").exists()
    assert len(list(Path("run").glob("wandb/offline-*/files/media/images/*/*.png"))) == 10
    (entry,) = artifact.manifest.contents
    assert Path(entry.local_path).samefile("run/operator.safetensors")
    assert of_kind(records, "exit")[0].exit_code == 0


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


def test_a_run_folder_of_format_1_still_resumes(cli, request):
    stored = request.path.parents[1] / "fixtures" / "format_1"
    arguments = read_json(stored / "expected.json")["arguments"]
    cli("train", *arguments, f"resume={stored / 'run'}", "out=run")
    assert torch.equal(trained("run"), trained(stored / "run"))


def test_a_foreign_checkpoint_is_refused(cli):
    cli("train", "out=a", *QUIET)
    outcome = cli("train", "resume=a", "tau=0.7", *QUIET, status=2)
    assert "checkpoint of another config: tau was 1.0 and is now 0.7" in outcome.err
    Path("cut.ckpt").write_bytes(Path("a/checkpoints/last.ckpt").read_bytes()[:2000])
    assert "cut off" in cli("train", "resume=cut.ckpt", *QUIET, status=2).err


def test_slurm_variables_do_not_confuse_lightning(cli, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_JOB_NAME", "job")
    cli("train", "out=run", *QUIET)
    assert read_json("run/status.json")["state"] == "finished"
