"""Which changes make another run, and which do not."""

import os
import shutil
from pathlib import Path

import pytest

from lbmlearn.cli.hydra import configs
from lbmlearn.operators.file import PRETRAINED
from lbmlearn.runs.identity import conflicts, differences


def stored(line):
    command, *overrides = line.split()
    return configs.resolve(configs.compose(command, overrides))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_what_leaves_the_result_alone_does_not_count():
    incidental = (
        "out=a threads=3 logger=csv monitor=test/msre rollouts.figures=false rollouts.every=1 "
        "+trainer.enable_progress_bar=true +network.new=null recipe.epochs=3 trainer.max_epochs=16"
    )
    assert differences(stored("train"), stored(f"train {incidental}")) == ""


@pytest.mark.parametrize(
    ("change", "key", "may_go_on"),
    [
        ("recipe.lr=0.1", "optimizer.lr", False),
        ("+trainer.gradient_clip_val=1", "trainer.gradient_clip_val", False),
        ("++keep=best", "keep", False),
        ("recipe.epochs=17", "trainer.max_epochs", True),
        ("++callbacks.own._target_=own.Stop", "callbacks.own._target_", True),
        ("rollouts.flows.cavity.speed=0.026", "rollouts.flows.cavity.speed", True),
        ("+rollouts.flows.shear_layer={size:null}", "rollouts.flows.shear_layer", True),
    ],
)
def test_what_can_change_the_result_counts(change, key, may_go_on):
    plain, changed = stored("train"), stored(f"train {change}")
    assert f"{key} was" in differences(plain, changed)
    assert f"{key} was" in differences(changed, plain)
    assert (conflicts(plain, changed) == "") == may_go_on


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("train data=file data.path={}/a.npy", "a.npy"),
        ("train data=file data.path=x data.post_path={}/b.npy", "b.npy"),
        ("train data=file data.path={}/pre_*.npy", "pre_2.npy"),
        ("train data=file data.path={}", "step_2.npz"),
        ("train data=file data.path=x ++data.mask={}/solid.npy", "solid.npy"),
        ("train ++init={}", "operator.safetensors"),
        ("train resume={}", "checkpoints/last.ckpt"),
        ("evaluate operator={}/own.safetensors", "own.safetensors"),
        ("simulate flow=obstacle flow.mask={}/body.png", "body.png"),
        ("simulate start={}", "populations.npz"),
    ],
)
def test_a_file_counts_by_its_content_and_not_by_its_place(line, file):
    path = Path("here", file)
    path.parent.mkdir(parents=True)
    path.write_text("one")
    for other in ("pre_1.npy", "step_1.npz"):
        Path("here", other).write_text("the same")
    before = stored(line.format("here"))
    shutil.copytree("here", "there")
    assert differences(before, stored(line.format("there"))) == ""

    times = path.stat()
    path.write_text("two")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))  # as `cp -p` may leave it
    assert "the content of" in differences(before, stored(line.format("here")))


def test_a_pretrained_operator_counts_by_its_content():
    shutil.copy(PRETRAINED / "bgk.safetensors", "copy")
    assert differences(stored("evaluate operator=bgk"), stored("evaluate operator=copy")) == ""
