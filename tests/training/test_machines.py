"""Training on other devices and other file systems, as far as this machine can stand in."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.accelerators import MPSAccelerator

import lbmlearn
from lbmlearn.runs.claim import locked
from lbmlearn.training import distributed
from support import NO_FLOWS, QUIET, SMALL_FLOWS, read_json, weights

PAIRS = "data.size=64 data.validation_size=8 data.test_size=8"
FINE = "tau=0.506 data.grid=8 data.refine=2"
ONE_FIELD = "data.fields=1 data.validation_fields=1 data.test_fields=1"
ONE_FLOW = "{name:decaying_turbulence,peak:1,steps:8}"
MIXTURE = " ".join(f"~data.{x} +data.{x}.one={ONE_FLOW}" for x in ("train", "validation", "test"))
EXPERIMENTS = {
    "sym_cons": f"{PAIRS} {' '.join(SMALL_FLOWS)} rollouts.flows.cavity.steps=10",
    "naive": f"{PAIRS} optimizer=adamw keep=best",
    "lenn": PAIRS,
    "gated": f"{PAIRS} optimizer.iterations=1",
    "closure": f"{FINE} {ONE_FIELD} recipe.windows=1 recipe.unroll=2",
    "stencil": f"{FINE} {MIXTURE} data.stable_speed=null network.terms=null",
}


def test_every_kind_of_experiment_trains_on_another_device_as_on_the_cpu(cli):
    commands = {
        name: " ".join(
            [
                f"experiment={name} logger=csv trainer.max_epochs=1",
                *(NO_FLOWS if name != "sym_cons" else []),
                options,
            ]
        )
        for name, options in EXPERIMENTS.items()
    }
    script = [sys.executable, Path(__file__).with_name("stand_in.py")]
    done = subprocess.run(
        [*script, *(f"{x} out={name}" for name, x in commands.items())],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "The fused step is left out: it runs on the CPU only" in done.stderr
    for name, command in commands.items():
        on_cpu = lbmlearn.train(*command.split()).operator
        torch.testing.assert_close(
            weights(lbmlearn.load(Path(name).absolute())), weights(on_cpu), rtol=1e-4, atol=1e-6
        )


def test_apple_silicon_trains_on_its_cpu(cli, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    assert "takes the CPU" in cli("train", *QUIET, "+trainer.accelerator=auto").out
    module = lbmlearn.PairModule(lbmlearn.make_operator())
    module.trainer = Trainer(accelerator="cpu")
    module.trainer.strategy._root_device = torch.device("mps")
    with pytest.raises(lbmlearn.InputError, match='accelerator="cpu"'):
        module.setup("fit")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_mount_without_flock_gets_a_soft_lock(code, cli, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    Path("run").mkdir()
    with locked(Path("run")):
        assert "another run is writing" in cli("train", *QUIET, "out=run", status=2).err
    cli("train", *QUIET, "out=run")
    assert read_json("run/status.json")["state"] == "finished"


@pytest.mark.parametrize(("platform", "interface"), [("linux", "lo"), ("win32", None)])
def test_gloo_is_given_only_an_interface_that_exists(platform, interface, monkeypatch):
    trainer = Trainer(accelerator="cpu")
    monkeypatch.setattr(distributed.dist, "init_process_group", lambda *_, **__: None)
    monkeypatch.setattr(distributed.dist, "destroy_process_group", lambda: None)
    monkeypatch.setattr(sys, "platform", platform)
    with distributed._grouped(trainer, None):
        assert os.environ.get("GLOO_SOCKET_IFNAME") == interface
