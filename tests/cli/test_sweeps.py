import os
import signal
from pathlib import Path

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
    cli(
        "train",
        "study=soft",
        "seed=0,1",
        "symmetry=none",
        "conservation.alpha=1,10",
        *TINY,
        *NO_FLOWS,
    )
    runs = [of_kind(wandb_records(job), "run")[0] for job in jobs("outputs/studies/soft")]
    assert len({run.run_id for run in runs}) == 4
    assert sorted(run.run_group for run in runs) == [
        f"soft/soft/conservation.alpha={alpha}" for alpha in (1, 1, 10, 10)
    ]


def test_other_commands_sweep_too(cli):
    cli("simulate", "-m", "collision=bgk,trt", "flow.size=8", "flow.steps=10", "out=sweep")
    assert [(job / "fields.npz").exists() for job in jobs("sweep")] == [True, True]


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
