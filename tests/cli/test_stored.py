"""A run's stored settings, with overrides on top."""

import json
import shutil
from pathlib import Path

import pytest

from lbmlearn.cli.hydra.overrides import on_stored
from lbmlearn.errors import InputError
from support import QUIET, compose, read_json

OWN = "++callbacks.own._target_=own.Stop"


def again(command, first, typed=""):
    return compose(command, *on_stored(command, typed.split(), compose(command, *first.split())))


@pytest.mark.parametrize(
    "line",
    [
        "train experiment=gated_3d recipe.pairs=7 logger=csv rollouts.flows.cavity=null",
        "train experiment=closure trainer.max_epochs=3 +trainer.gradient_clip_val=1e-7",
        "train data=simulation flow=cavity flow.size=9 conservation=soft tau_range=[0.6,0.9]",
        "train data=file data.path='it\\'s,(a)=b' data.order=[[0,0],[1,0]]",
        "train network.name=own ~network.width +network.sizes={a:1,b:[2]}",
        "train optimizer=adamw callbacks=early_stopping",
        "simulate flow=cavity collision=trt lattice=d3q19 tau=0.7",
    ],
)
def test_a_stored_config_comes_back_whole(line):
    command, first = line.split(" ", 1)
    assert again(command, first) == compose(command, *first.split())


@pytest.mark.parametrize(
    ("first", "typed", "expected"),
    [
        ("recipe.epochs=1", "recipe.epochs=2", "recipe.epochs=2"),
        ("trainer.max_epochs=1", "recipe.epochs=2", "recipe.epochs=2"),
        ("logger.project=p seed=3", "logger=csv", "logger=csv seed=3"),
        ("network=gated network.units=2", "network=gated", "network=gated network.units=2"),
        ("+trainer.max_steps=1", "+trainer.max_steps=2", "+trainer.max_steps=2"),
        ("+trainer.max_steps=1", "trainer.max_steps=2", "+trainer.max_steps=2"),
        ("experiment=naive seed=3", "experiment=sym_cons", ""),
        ("out=a resume=b threads=2", "", ""),
        (f"{OWN} +callbacks.own.after=2", OWN, f"{OWN} +callbacks.own.after=2"),
    ],
)
def test_what_is_typed_goes_on_top(first, typed, expected):
    assert again("train", first, typed) == compose("train", *expected.split())


@pytest.mark.parametrize(
    "planted",
    [
        {"callbacks": {"own": {"_target_": "own.Stop"}}},
        {"callbacks.own._target_": "own.Stop"},
        {"trainer": {"plugins": [{"_target_": "own.Stop"}]}},
        {"callbacks": {"own": "${oc.create:'{}'}"}},
        {"callbacks": {"own[_target_]": "own.Stop"}},
        {"plugins": ["own"]},
        {"loggers": {"own": {"dir": "a"}}, "digests": {"loggers.own.dir": "${hydra:run.dir}"}},
    ],
)
def test_nothing_that_runs_code_is_read_from_a_run_folder(planted, tmp_path):
    (tmp_path / "config.json").write_text(json.dumps(compose("train") | planted))
    with pytest.raises(InputError, match="type it again"):
        on_stored("train", [f"resume='{tmp_path}'"])


def test_a_config_of_some_other_program_is_refused(cli):
    Path("theirs").mkdir()
    Path("theirs/config.json").write_text('{"rollouts": 3, "digests": [], "network": {"name": []}}')
    assert "another config" in cli("train", "out=theirs", status=2).err
    assert "no checkpoint" in cli("train", "resume=theirs", status=2).err


def test_a_run_goes_on_from_its_folder_or_starts_again_from_its_config(cli):
    cli("train", *QUIET, "tau=0.7", "out=a")
    assert "Resuming" in cli("train", "resume=a", "recipe.epochs=3", "out=b").out
    assert "Resuming" in cli("train", "resume=a", "recipe.epochs=3", "out=a").out
    assert "max_epochs was 3 and is now 2" in cli("train", *QUIET, "tau=0.7", "out=a", status=2).err

    Path("saved").mkdir()
    shutil.copy("a/config.json", "saved/prev.yaml")
    cli("train", "--config-dir", "saved", "--config-name", "prev", "seed=1", "out=c")
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        config = read_json(f"{folder}/config.json")
        assert (config["tau"], config["trainer"]["max_epochs"], config["seed"]) == (0.7, 3, seed)
