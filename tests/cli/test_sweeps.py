import os
import signal
from pathlib import Path

import psutil

from lbmlearn.cli.commands import simulate
from lbmlearn.runs import state
from support import (
    NO_FLOWS,
    QUIET,
    TINY,
    assert_same_weights,
    jobs,
    of_kind,
    read_json,
    spawn,
    wait_for,
    wandb_records,
)


def test_a_sweep_skips_what_is_done_and_never_mistakes_a_changed_config(cli):
    cli("train", "-m", "seed=0,1", *QUIET)
    assert "2 finished before" in cli("train", *QUIET, "-m", "seed=0,1,2").out
    (root,) = Path("outputs/sweeps").iterdir()
    assert "0 finished before" in cli("train", "-m", "seed=0", "tau=0.9", f"out={root}", *QUIET).out
    assert len(jobs(root)) == len(read_json(root / "sweep.json")) == 4


def test_a_failed_job_stops_no_other_and_is_listed_with_its_log(cli):
    outcome = cli(
        "train", "-m", "tau=0.4,0.9", "optimizer.lr=1e200,0.01", "out=sweep", *QUIET, status=1
    )
    assert "3 of 4 jobs did not finish" in outcome.err
    failed = [job for job in jobs("sweep") if state(job) == "failed"]
    assert len(failed) == 3
    for job in failed:
        assert str(job / "run.log") in outcome.err
        assert "Failed: " in (job / "run.log").read_text()


def test_each_job_has_a_wandb_run_in_the_group_of_its_seeds(cli):
    small = ("experiment=naive,cons", "engine=torch", *TINY[1:], "data.size=32", *NO_FLOWS)
    cli("train", "-m", "tau=0.6,0.8", "seed=0,1", "out=sweep", *small)
    for tau in (0.6, 0.8):  # a seed that is added later, by other commands
        cli("train", "-m", f"tau={tau}", "seed=2", "out=sweep", *small)
    runs, groups = [of_kind(wandb_records(job), "run")[0] for job in jobs("sweep")], {}
    for job, run in zip(jobs("sweep"), runs, strict=True):
        config = read_json(job / "config.json")
        groups.setdefault(run.run_group, []).append((job.parent.name, config["tau"]))
    assert len({run.run_id for run in runs}) == len({run.display_name for run in runs}) == 12
    assert sorted(groups.values()) == [
        3 * [(name, tau)] for name in ("cons", "naive") for tau in (0.6, 0.8)
    ]


def test_other_commands_sweep_too(cli):
    cli("simulate", "-m", "collision=bgk,trt", "flow.size=8", "flow.steps=10", "out=sweep")
    assert [(job / "fields.npz").exists() for job in jobs("sweep")] == [True, True]


def test_an_unexpected_error_is_listed_with_its_type(cli, monkeypatch):
    monkeypatch.setattr(simulate, "run", lambda *_: {}["x"])
    assert "KeyError: 'x'" in cli("simulate", "-m", "tau=0.7", status=1).err


def test_an_edit_cannot_change_a_running_sweep(cli, monkeypatch):
    recipe = Path("mine/collision/own.yaml")
    recipe.parent.mkdir(parents=True)
    recipe.write_text("name: bgk")
    monkeypatch.setattr(simulate, "run", lambda _, job: recipe.write_text("name: trt"))
    cli("simulate", "-m", "--config-dir", "mine", "collision=own", "tau=0.7,0.8", "out=sweep")
    assert [read_json(job / "config.json")["collision"] for job in jobs("sweep")] == 2 * [
        {"name": "bgk"}
    ]


def test_a_setting_may_quote_the_folder_of_its_job(cli, monkeypatch):
    monkeypatch.setattr(simulate, "run", lambda *_: None)
    sweep = ("simulate", "-m", "tau=0.7", "+flow.note=${hydra:runtime.output_dir}", "out=sweep")
    cli(*sweep)
    (job,) = jobs("sweep")
    assert job.samefile(read_json(job / "config.json")["flow"]["note"])
    assert "1 finished before" in cli(*sweep).out


def test_under_submitit_a_preempted_job_is_requeued_and_a_dead_one_stops_no_other(cli):
    settings = (*QUIET, "data.size=6400", "trainer.max_epochs=30")
    launcher = ("hydra/launcher=submitit_local", "hydra.launcher.timeout_min=30")
    process = spawn("train", "-m", "seed=0,1", *settings, *launcher, "out=sweep")

    def tasks():
        controllers = sorted(psutil.Process(process.pid).children(), key=lambda p: p.pid)
        return [task for controller in controllers for task in controller.children()]

    wait_for(lambda: len(tasks()) == 2, process)
    dead, preempted = tasks()
    dead.kill()
    wait_for(lambda: list(Path("sweep").rglob("last.ckpt")), process)
    preempted.terminate()
    wait_for(lambda: "SIGTERM" in "".join(map(Path.read_text, Path().rglob("*.err"))), process)
    preempted.send_signal(signal.SIGUSR2)
    output = process.communicate(timeout=600)[0]
    assert "1 of 2 jobs did not finish" in output
    assert "died; see" in output

    (job,) = jobs("sweep")
    assert "Resuming" in (job / "run.log").read_text()
    cli("train", "-m", "seed=1", *settings, "out=whole")
    assert_same_weights("sweep", "whole", count=1)


def test_a_killed_parallel_sweep_ends_as_an_unbroken_one(cli):
    sweep = ("train", "-m", "seed=0,1,2", *QUIET, "data.size=6400", "trainer.max_epochs=20")
    parallel = (*sweep, "hydra/launcher=local", "hydra.launcher.n_jobs=2", "out=broken")
    process = spawn(*parallel)
    wait_for(lambda: list(Path("broken").rglob("last.ckpt")), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert "running" in map(state, jobs("broken"))

    again = spawn(*parallel)
    assert "Resuming" in again.communicate()[0]
    assert again.returncode == 0
    cli(*sweep, "out=whole")
    assert_same_weights("broken", "whole", count=3)
