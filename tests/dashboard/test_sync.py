"""`lbmlearn sync`, against a stand-in for the server."""

import json
import shutil
import socket
import time
from itertools import takewhile
from pathlib import Path

import pytest

from lbmlearn.dashboard import records
from lbmlearn.training.tracking import wandb_run
from support import NO_FLOWS, TINY, read_json

SMALL = (*TINY, *NO_FLOWS, "rollouts.every=1")


def run_id(folder):
    return Path(folder, "wandb/run_id").read_text()


def logs(folder):
    return sorted(Path(folder).glob("wandb/offline-*/*.wandb"))


def cut(log):
    log.write_bytes(log.read_bytes()[:-20])


def test_a_copied_sweep_arrives_with_the_summaries_of_its_folders(cli, server, monkeypatch):
    diverging = ("rollouts.flows.cavity={size:8,speed:0.2}", "recipe=paper", "experiment=naive")
    cli("train", "out=cluster/last", *SMALL, *diverging, "model.input_scale=0.01")
    cli("train", "out=cluster/best", *SMALL, "keep=best", "direction=maximize")
    for epochs in (2, 3):
        cli("train", "out=cluster/resumed", *SMALL, f"trainer.max_epochs={epochs}")
    shutil.copytree("cluster/best", "cluster/a broken one", symlinks=True)
    logs("cluster/a broken one")[0].write_text("not a log")
    cut(logs("cluster/resumed")[0])  # as when a job is killed
    Path("cluster").rename("laptop")
    monkeypatch.setenv("WANDB_MODE", "offline")

    assert "Would upload 4" in cli("sync", "laptop", "--dry-run").out
    assert not server.runs
    outcome = cli("sync", "laptop", "--project", "mine", status=1)
    assert "Uploaded 3 of 4" in outcome.out
    assert "4/4" in outcome.err
    assert "a broken one" in outcome.err
    for folder in (Path("laptop", name) for name in ("last", "best", "resumed")):
        name, metrics = run_id(folder), read_json(folder / "metrics.json")
        summary = server.summary(name)
        assert summary["verdict_text"] == metrics.pop("verdict")
        word = "FAIL" if folder.name == "last" else "UNTESTED"
        assert (summary["verdict"], summary["passed"]) == (word, 0)
        assert {key: summary.get(key) for key in metrics} == metrics  # a null leaves no key
        assert server.runs[name]["project"] == "mine"
        operator = server.files[f"model-{name}/operator.safetensors"]
        assert operator == (folder / "operator.safetensors").read_bytes()
    assert None in read_json("laptop/last/metrics.json").values()
    rows = server.history(run_id("laptop/resumed"))
    assert [row["trainer/epochs"] for row in rows if "validation/msre" in row] == [1, 2, 3]

    shutil.rmtree("laptop/a broken one")
    server.runs.clear()
    assert "3 uploaded before" in cli("sync", "laptop").out
    assert not server.runs
    with logs("laptop/best")[0].open("ab") as log:  # as when a job was still running
        log.write(b"more")
    assert "Would upload 1" in cli("sync", "laptop", "--dry-run").out


@pytest.mark.parametrize("refused", ["file_stream", "stored/model"])
def test_a_run_that_arrives_in_part_is_tried_again(refused, cli, server):
    cli("train", "out=run", *SMALL)
    server.refused = refused
    assert logs("run")[0].parent.name in cli("sync", "run", status=1).err
    server.refused = None
    assert "Uploaded 1 of 1" in cli("sync", "run").out
    assert f"model-{run_id('run')}" in server.committed
    assert epochs_on(server) == [1, 2]


def epochs_on(server):
    rows = server.history(run_id("run"))
    return sorted(row["trainer/epochs"] for row in rows if "validation/msre" in row)


def train_to(cli, epochs, mode):
    time.sleep(1)  # a log's folder is named after the second in which it began
    return cli("train", "out=run", *SMALL, f"trainer.max_epochs={epochs}", f"logger.mode={mode}")


def assert_up_to_date(server, epochs):
    name, summary = run_id("run"), server.summary(run_id("run"))
    assert epochs_on(server) == list(range(1, epochs + 1))
    assert summary["trainer/epochs"] == epochs
    assert summary["test/msre"] == read_json("run/metrics.json")["test/msre"]
    assert json.loads(server.runs[name]["config"])["trainer"]["value"]["max_epochs"] == epochs
    latest = server.files[f"{server.committed[-1]}/operator.safetensors"]
    assert latest == Path("run/operator.safetensors").read_bytes()


def test_offline_epochs_that_arrive_late_leave_the_last_summary(cli, server):
    train_to(cli, 2, "offline")
    train_to(cli, 4, "online")
    cli("sync", "run")
    assert_up_to_date(server, 4)


def test_a_run_that_is_offline_then_online_then_cut_off_arrives_once(cli, server, monkeypatch):
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "3")
    train_to(cli, 2, "offline")
    train_to(cli, 4, "online")
    server.refused, server.status = "stored/model", 503  # so the history does arrive
    assert "`lbmlearn sync" in train_to(cli, 5, "online").err
    server.refused = "file_stream"
    train_to(cli, 6, "online")
    server.refused = None
    cli("sync", "run")
    assert_up_to_date(server, 6)
    assert "1 uploaded before" in cli("sync", "run").out


@pytest.mark.parametrize("mode", ["offline", "online"])
def test_a_run_that_was_deleted_on_the_server_gets_a_new_id(mode, cli, server):
    train_to(cli, 2, "online")
    server.deleted.add(old := run_id("run"))
    del server.runs[old]
    train_to(cli, 3, mode)
    cli("sync", "run")
    assert run_id("run") != old
    assert_up_to_date(server, 3)


def test_a_job_that_logged_nothing_leaves_the_summary(cli, server):
    train_to(cli, 2, "offline")
    time.sleep(1)
    with wandb_run(Path("run"), {}, job_type="train", mode="offline", name="x", project="lbmlearn"):
        pass
    cli("sync", "run")
    assert_up_to_date(server, 2)


def test_a_killed_job_is_uploaded_once_with_a_warning(cli, server):
    train_to(cli, 2, "offline")
    (log,) = logs("run")
    written = takewhile(lambda x: not x.HasField("exit"), records.read(data := log.read_bytes()))
    log.write_bytes(records.write(data[: records.HEADER], written)[:-3])
    assert "breaks off" in cli("sync", "run").err
    assert "1 uploaded before" in cli("sync", "run").out
    assert epochs_on(server) == [1, 2]


def test_a_group_that_the_server_would_refuse_is_refused_at_once(cli):
    assert "at most 128" in cli("train", *SMALL, f"logger.group={200 * 'g'}", status=2).err


@pytest.mark.parametrize("command", ["sync .", "workspace"])
def test_it_says_what_is_missing(command, cli, server, monkeypatch):
    (log := Path("wandb/offline-run-1/run-1.wandb")).parent.mkdir(parents=True)
    log.touch()
    server.refused = "Viewer"
    assert "wandb login --relogin" in cli(*command.split(), status=1).err
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", url := f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert f"cannot reach the W&B server at {url}" in cli(*command.split(), status=1).err
        monkeypatch.delenv("WANDB_API_KEY")
        assert "WANDB_API_KEY" in cli(*command.split(), status=2).err


def test_a_folder_without_runs_is_refused(cli):
    assert "no offline W&B run below ." in cli("sync", ".", status=2).err
    assert "absent is not a folder" in cli("sync", "absent", status=2).err
