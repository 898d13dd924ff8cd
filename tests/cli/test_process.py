"""A job in its surroundings: the shell, the working folder, the cores and the memory."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from lbmlearn import memory
from lbmlearn.cli.process import use_threads
from lbmlearn.errors import InputError, import_extra
from support import QUIET, collision, pairs


def test_paths_are_relative_to_where_the_user_stood(cli):
    data = pairs(collision(), 100)
    np.savez("pairs.npz", f_pre=data.pre, f_post=data.post)
    arguments = (
        "train",
        "experiment=gated",
        "data=file",
        "data.path=pairs.npz",
        "out=run",
        *QUIET[3:],
    )
    cli(*arguments, "hydra.job.chdir=true")
    assert "already finished" in cli(*arguments).out
    for operator in ("run", "bgk"):
        cli("export", f"operator={operator}", "format=onnx", "hydra.job.chdir=true")


@pytest.mark.parametrize(
    ("line", "choices"),
    [
        ("lbmlearn e", ["evaluate", "explain", "export"]),
        ("lbmlearn train symmetry=", ["symmetry=group_average", "symmetry=none"]),
        ("lbmlearn simulate flow=cavity flow.tol", ["flow.tolerance="]),
    ],
)
def test_tab_completes(line, choices, cli, monkeypatch):
    monkeypatch.setenv("COMP_LINE", line)
    assert cli("-sc", "query=bash").out.split() == choices


def test_bash_asks_for_completions():
    script = """eval "$(lbmlearn train -sc install=bash)"; complete -p
        COMP_LINE="lbmlearn tr" COMP_CWORD=1 hydra_bash_completion; echo "$COMPREPLY" """
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    output = subprocess.check_output(["bash", "-c", script], env=os.environ | {"PATH": path})
    rule, reply = output.decode().splitlines()
    assert (rule.split()[-1], reply) == ("lbmlearn", "train")


@pytest.mark.parametrize(
    ("asked", "share", "expected"), [(None, "", 32), (None, "4", 4), (2, "4", 2)]
)
def test_a_worker_takes_its_share_of_slurms_cores(asked, share, expected, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "32")
    monkeypatch.setenv("OMP_NUM_THREADS", share)
    monkeypatch.setattr(torch, "set_num_threads", (taken := []).append)
    use_threads(asked)
    assert taken == [expected]


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("0::/slurm/job_7/task_0", "slurm/job_7/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_the_jobs_own_cgroup_counts(membership, limit, tmp_path, monkeypatch):
    for name, text in {"cgroup": membership, limit: "8000\n", "memory.max": "max\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    memory.require_memory(1000, "this")
    with pytest.raises(InputError, match="this needs"):
        memory.require_memory(1001, "this")


def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "stale.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"installed but .* numpy\.dtype size changed"):
        import_extra("stale", "hdf5")
    with pytest.raises(InputError, match=r"pip install '\.\[hdf5\]'"):
        import_extra("absent.part", "hdf5")


def test_the_collector_runs_again_once_the_libraries_have_loaded():
    script = (
        "import gc; from lbmlearn.cli.process import loading_libraries\n"
        "with loading_libraries(): print(gc.isenabled())\n"
        "print(gc.isenabled(), gc.get_freeze_count() > 1000)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"False\nTrue True\n"
