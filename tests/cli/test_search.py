"""Optuna and `wandb agent` drive training, and the report ranks what they tried."""

import json
from pathlib import Path

import pytest
import wandb
import yaml
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

from lbmlearn.cli.commands import train
from lbmlearn.errors import RunError
from lbmlearn.runs import state
from support import (
    NO_FLOWS,
    QUIET,
    ROOT,
    TINY,
    jobs,
    of_kind,
    read_json,
    table,
    wandb_records,
    wandb_summary,
)

BRIEF_REPORT = ("taylor_green.steps=20", "cavity=null", "high_reynolds=null", "logger=csv")


def best(folder):
    return yaml.safe_load(Path(folder, "optimization_results.yaml").read_text())


def test_optuna_finds_a_best_trial_among_ten_of_which_one_diverges(cli):
    rates = ",".join(map(str, [1e200, *(1e-4 * 2**i for i in range(9))]))
    optuna = ("-m", "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "out=search (1)")
    search = ("train", *optuna, f"optimizer.lr={rates}", *QUIET, "network.width=4")
    assert "Trials that did not finish" in cli(*search).err
    trials = jobs("search (1)")
    errors = {
        read_json(job / "config.json")["optimizer"]["lr"]: read_json(job / "metrics.json")[
            "validation/msre"
        ]
        for job in trials
        if state(job) == "finished"
    }
    assert (len(trials), len(errors)) == (10, 9)
    rate = min(errors, key=errors.get)
    assert best("search (1)")["best_params"] == {"optimizer.lr": rate}
    assert best("search (1)")["best_value"] == errors[rate]

    outcome = cli("report", "sweep=search (1)", "out=report", *BRIEF_REPORT)
    assert f"Best: Sym+Cons, optimizer.lr={rate:g}" in outcome.out
    ranked = [float(row["optimizer.lr"]) for row in table("report/search.csv")]
    assert ranked == pytest.approx([*sorted(errors, key=errors.get), 1e200])
    assert len({row["variant"] for row in table("report/static.csv")}) == 5


@pytest.fixture
def rate_as_metric(monkeypatch):
    """In place of training: the metric is the learning rate, and a large one diverges."""
    rates = []

    def run(settings, job):
        rates.append(rate := settings.optimizer["lr"])
        if rate > 0.01:
            raise RunError("the loss became NaN")
        (job.folder / "metrics.json").write_text(json.dumps({"rate": rate}))

    monkeypatch.setattr(train, "run", run)
    return rates


def test_the_shipped_search_replays_and_never_prefers_a_diverged_trial(cli, rate_as_metric):
    search = ("train", "study=learning_rate", "objective=rate", "hydra.sweeper.direction=maximize")
    cli(*search, "hydra.sweeper.n_trials=4")
    cli(*search, "hydra.sweeper.n_trials=6")
    sound = [rate for rate in rate_as_metric if rate <= 0.01]
    assert 0 < len(sound) == len(set(sound)) < 6
    assert len(jobs("outputs/studies/learning_rate")) == 6
    assert best("outputs/studies/learning_rate")["best_value"] == max(sound)


def test_a_search_in_which_every_trial_diverges_has_no_best(cli, rate_as_metric):
    search = ("train", "study=learning_rate", "hydra.sweeper.n_trials=2", "out=search")
    outcome = cli(*search, "optimizer.lr=interval(0.1,0.2)", status=1)
    assert "every trial diverged" in outcome.err
    assert "Best" not in outcome.out + outcome.err
    assert not Path("search/optimization_results.yaml").exists()


def test_a_study_persists_in_a_database(cli, rate_as_metric):
    storage = ("hydra.sweeper.storage=sqlite:///s.db", "hydra.sweeper.study_name=rates")
    search = (
        "train",
        "study=learning_rate",
        "objective=rate",
        "hydra.sweeper.n_trials=1",
        *storage,
    )
    cli(*search, "optimizer.lr=interval(0.001,0.002)", "out=first")
    assert (
        "Best value: 0.001" in cli(*search, "optimizer.lr=interval(0.004,0.005)", "out=second").out
    )


def test_an_unknown_objective_stops_a_search_at_once(cli, rate_as_metric):
    outcome = cli("train", "study=learning_rate", "objective=speed", "optimizer.lr=0.001", status=2)
    assert "monitor=speed is not a metric of this run; choose from rate" in outcome.err
    assert len(rate_as_metric) == 1


def test_a_job_of_wandb_agent_reports_its_metric_under_the_agents_run(cli, monkeypatch):
    sweep = yaml.safe_load((ROOT / "examples" / "wandb_sweep.yaml").read_text())
    chosen = dict(zip(sweep["parameters"], ({"value": 2e-05}, {"value": 16}), strict=True))
    macros = create_sweep_command_args({"args": chosen})
    _, *arguments = (part for word in sweep["command"] for part in macros.get(word[2:-1], [word]))
    Path("chosen.yaml").write_text(yaml.safe_dump({"wandb_version": 1, **chosen}))
    agent = {"SWEEP_ID": "s1", "RUN_ID": "r1", "PROJECT": "mine", "SWEEP_PARAM_PATH": "chosen.yaml"}
    for name, value in (agent | {"MODE": "offline"}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)

    wandb.teardown()  # it reads the environment once in a process
    try:
        cli(*arguments, *TINY, *NO_FLOWS)
    finally:
        wandb.teardown()
    folder = Path("outputs/sweeps/s1/r1")
    records, metric = wandb_records(folder), sweep["metric"]["name"]
    run = of_kind(records, "run")[0]
    assert (run.run_id, run.sweep_id, run.project) == ("r1", "s1", "mine")
    assert read_json(folder / "config.json")["optimizer"]["lr"] == 2e-5
    assert wandb_summary(folder)[metric] == read_json(folder / "metrics.json")[metric]
