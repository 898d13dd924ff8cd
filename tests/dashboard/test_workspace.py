"""The workspace, and the keys that it needs of a run."""

import json
import sys
from pathlib import Path

from wandb_workspaces.workspaces.internal import WorkspaceViewspec

from support import SMALL_FLOWS, TINY, of_kind, wandb_history, wandb_records, wandb_summary


def test_a_default_run_logs_every_key_that_the_saved_workspace_plots(cli, server):
    assert f"{server.url}/me/mine?nw=" in cli("workspace", "--project", "mine").out
    (view,) = server.views
    WorkspaceViewspec.model_validate_json(view["spec"])
    spec = json.loads(view["spec"])["section"]
    sections, (runset,) = spec["panelBankConfig"]["sections"], spec["runSets"]
    assert len(sections) == 5

    cli("train", "out=run", *TINY, *SMALL_FLOWS, "trainer.max_epochs=4")
    rows, summary = wandb_history("run"), wandb_summary("run")
    for panel in (panel for section in sections for panel in section["panels"]):
        config = panel["config"]
        match panel["viewType"]:
            case "Run History Line Plot":
                for key in config["metrics"]:
                    assert any({config["xAxis"], key} <= row.keys() for row in rows), key
            case "Media Browser":
                for key in config["mediaKeys"]:
                    assert any(f"{key}.filenames" in row for row in rows), key
            case "Bar Chart":
                assert set(config["metrics"]) <= summary.keys()
            case _:
                assert {config[f"{x}Axis"].removeprefix("summary:") for x in "xy"} <= summary.keys()
    pinned = {key for key in runset["runFeed"]["columnPinned"] if key.startswith("summary:")}
    assert {key.removeprefix("summary:") for key in pinned} <= summary.keys()
    assert runset["grouping"] == [
        {"section": "config", "name": "architecture.value"},
        {"section": "run", "name": "group"},
    ]
    run = of_kind(wandb_records(Path("run")), "run")[0]
    assert "architecture" in {item.key for item in run.config.update}


def test_a_refusal_and_a_missing_extra_are_explained(cli, server, monkeypatch):
    server.refused = "UpsertView"
    assert "to team/lbmlearn: permission denied" in cli("workspace", "--entity=team", status=1).err
    monkeypatch.setitem(sys.modules, "wandb_workspaces", None)
    assert "extra `workspace`" in cli("workspace", status=2).err
