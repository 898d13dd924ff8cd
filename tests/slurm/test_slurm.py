"""Sweeps on a real Slurm, which `make test-slurm` starts and stops."""

import ipaddress
import subprocess
from pathlib import Path

import psutil
import pytest

from support import QUIET, assert_same_weights, jobs, spawn, wait_for

pytestmark = pytest.mark.slurm


def slurm(*command):
    return subprocess.check_output(command, text=True).split()


def test_the_cluster_listens_on_loopback_only():
    addresses = [
        connection.laddr.ip
        for process in psutil.Process().parent().children()
        if process.name().startswith("slurm")
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert len(addresses) == 2
    assert all(ipaddress.ip_address(address).is_loopback for address in addresses)


@pytest.mark.parametrize(
    "interruption",
    [["scontrol requeue"], ["scancel --signal=USR2"], ["scancel -s TERM", "scancel -s USR2"]],
    ids=["requeued by Slurm", "warned of its time limit", "pre-empted"],
)
def test_an_interrupted_job_ends_as_an_unbroken_one(interruption, cli):
    sweep = ("train", "-m", "seed=0,1", *QUIET, "data.size=128000", "trainer.max_epochs=30")
    process = spawn(*sweep, "hydra/launcher=slurm", "out=broken")
    wait_for(lambda: list(Path("broken").glob("*/seed0-*/checkpoints/last.ckpt")), process)
    first = min(slurm("squeue", "--noheader", "--array", "--format=%i"))
    for command in interruption:
        slurm(*command.split(), first)
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    assert ["Resuming" in (job / "run.log").read_text() for job in jobs("broken")] == [True, False]

    cli(*sweep, "out=whole")
    assert_same_weights("broken", "whole", count=2)
