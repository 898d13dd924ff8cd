"""Every command and Python block of the manual runs at a small size, or is marked as costly."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytorch_lightning import Trainer

import lbmlearn
from lbmlearn.cli.main import COMMANDS, TOOLS
from lbmlearn.cli.schema import schema_of
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.networks import NETWORKS
from pages import PAGES, blocks, read
from palabos import ONE_PROCESS, needs_palabos
from small import first_job, small
from support import ROOT

IN_A_SHELL = ["docs/own-data.md", "docs/palabos.md"]
"""These run as they are typed."""
IN_OTHER_SOLVERS = "docs/export.md"
"""`tests/export` runs its Python, and checks the results."""
WITH_CODE = [page for page in PAGES if any(b.language in ("sh", "python") for b in blocks(page))]


@pytest.fixture
def reader(cli, monkeypatch):
    """An empty folder with the examples, in a process that forgets what a page adds to it."""
    shutil.copytree(ROOT / "examples", "examples")
    for registry in (FLOWS, NETWORKS):
        monkeypatch.setattr(registry, "_classes", {x: registry[x] for x in registry.names()})
    save_figure = Figure.savefig  # drawing is slow, and other tests look at the pictures
    monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save_figure(Figure((1, 1)), *a, **k))
    with mock.patch.dict(os.environ, WANDB_MODE="disabled"):
        yield


@pytest.fixture
def small_library(monkeypatch):
    def shortened(command, call):
        return lambda *overrides: call(*small(command, overrides))

    def overruled(call, **sizes):
        return lambda *arguments, **options: call(*arguments, **options | sizes)

    for command in ("train", "evaluate", "simulate"):
        monkeypatch.setattr(lbmlearn, command, shortened(command, getattr(lbmlearn, command)))
    monkeypatch.setattr(lbmlearn, "PairDataModule", overruled(lbmlearn.PairDataModule, size=200))
    whole = lbmlearn.TrajectoryDataModule
    few = {"refine": 2, "fields": 1, "test_fields": 1, "size": 1, "unroll": 4}

    def trajectories(*arguments, flow=None, **options):
        smaller = {"flow": {"name": flow, "size": 16, "steps": 20}, **few} if flow else {}
        return whole(*arguments, **options | smaller)

    monkeypatch.setattr(lbmlearn, "TrajectoryDataModule", trajectories)
    monkeypatch.setattr(
        lbmlearn, "RolloutCallback", overruled(lbmlearn.RolloutCallback, size=8, steps=20)
    )
    monkeypatch.setattr(Trainer, "__init__", overruled(Trainer.__init__, max_epochs=1))


@pytest.mark.parametrize("page", [page for page in WITH_CODE if page not in IN_A_SHELL])
@pytest.mark.usefixtures("reader", "small_library")
def test_a_page_runs_from_top_to_bottom(page, cli):
    if "--dry-run" in read(page):  # it lists the offline runs
        del os.environ["WANDB_MODE"]
    if "data=fields" in read(page):
        write_snapshots()
    names = {}
    for block in blocks(page):
        if block.file:
            save(block)
        elif block.is_marked:
            check_settings(block)
        elif block.language == "python" and page != IN_OTHER_SOLVERS:
            exec(compile(block.text, page, "exec"), names)
        else:
            for words in block.commands:
                run(words, cli)


def write_snapshots():
    """Stands in for the reader's solver: a decaying vortex, in the units of the guide."""
    x, y = np.mgrid[:24, :24] * (2 * np.pi / 24)
    vortex = np.stack([np.cos(x) * np.sin(y), -np.sin(x) * np.cos(y)], -1)
    decay = np.exp(-2 * 4e-6 * (2 * np.pi / 0.016) ** 2 * 0.01 * np.arange(3))
    for run in range(3):
        np.save(f"run{run}.npy", np.multiply.outer(0.36 * decay, vortex))


def save(block):
    Path(block.file).parent.mkdir(parents=True, exist_ok=True)
    with Path(block.file).open("a", encoding="utf-8") as file:
        file.write(block.text)


def check_settings(block):
    for program, command, *arguments in block.commands:
        if program == "lbmlearn" and command not in TOOLS:
            schema_of(command)(**first_job(command, arguments))


def run(words, cli):
    """The lines that install are not run, since these tests run in what they install."""
    match words:
        case ["lbmlearn", command, *arguments]:
            cli(command, *(arguments if command in TOOLS else small(command, arguments)))
        case ["make", target, *_]:
            assert f"\n{target}:" in read("Makefile")
        case ["pip", "install", package] | [
            "pip",
            "install",
            "--constraint",
            "constraints.txt",
            package,
        ]:
            extras = tomllib.loads(read("pyproject.toml"))["project"]["optional-dependencies"]
            assert set(re.fullmatch(r"\.\[(.*)\]", package)[1].split(",")) <= extras.keys()
        case ["python3", "-m", "venv", ".venv"] | ["source", ".venv/bin/activate"]:
            pass
        case ["python", *arguments]:
            subprocess.run([sys.executable, *arguments], check=True)
        case _:
            subprocess.run(words, check=True)


def follow(page, folder, environment=os.environ):
    """What the page's commands print, at the root of a checkout."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    return subprocess.check_output(
        ["bash", "-ec", "".join(block.text for block in blocks(page) if block.language == "sh")],
        cwd=folder,
        env=environment | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        text=True,
    )


@needs_palabos
def test_from_a_palabos_dump_back_into_palabos(tmp_path):
    output = follow("docs/palabos.md", tmp_path, ONE_PROCESS)
    own, learned = re.findall(r"converged at step \d+.*", output)
    assert own == learned
    assert own in read("docs/palabos.md")
    assert re.search(r"collisions.*\n +regularized +\S+e-1\d +tau=0.7\n", output)


def test_from_pairs_to_a_c_solver(tmp_path):
    output = follow("docs/own-data.md", tmp_path)
    measured = re.search(r"viscosity ([\d.]+), expected 0\.066667", output)[1]
    assert float(measured) == pytest.approx(0.2 / 3, rel=0.01)


def test_every_command_has_an_example():
    lines = [words for page in PAGES for block in blocks(page) for words in block.commands]
    assert {words[1] for words in lines if words[0] == "lbmlearn"} == {*COMMANDS, *TOOLS}
