"""The docs say what is so: their commands run or compose, and their links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lbmlearn
from lbmlearn.cli.main import COMMANDS, TOOLS
from lbmlearn.cli.schema import schema_of
from lbmlearn.operators.file import pretrained_names
from lbmlearn.operators.networks import NETWORKS
from palabos import ONE_PROCESS, needs_palabos
from support import ROOT, compose

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def follow(page, folder, environment=os.environ):
    """What the page's commands print, at the root of a checkout."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    return subprocess.check_output(
        ["bash", "-ec", "".join(blocks(page, "sh"))],
        cwd=folder,
        env=environment | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        text=True,
    )


@needs_palabos
def test_from_a_palabos_dump_back_into_palabos(tmp_path):
    output = follow("docs/palabos.md", tmp_path, ONE_PROCESS)
    own, learned = re.findall(r"converged at step \d+.*", output)
    assert own == learned
    assert own in (ROOT / "docs/palabos.md").read_text()
    assert re.search(r"collisions.*\n +regularized +\S+e-1\d +tau=0.7\n", output)


def test_from_pairs_to_a_c_solver(tmp_path):
    output = follow("docs/own-data.md", tmp_path)
    measured = re.search(r"viscosity ([\d.]+), expected 0\.066667", output)[1]
    assert float(measured) == pytest.approx(0.2 / 3, rel=0.01)


def test_the_readme_example_runs(capsys):
    exec(blocks("README.md", "python")[0], {})
    assert "torch.Size([64, 64, 9])" in capsys.readouterr().out


@pytest.mark.parametrize("name", pretrained_names())
def test_the_command_of_a_pretrained_operator_describes_it(name):
    row = re.search(
        rf"\| `{name}` \|.*`lbmlearn train(.*?)`", (ROOT / "docs/operators.md").read_text()
    )
    config, card = compose("train", *row[1].split()), lbmlearn.load(name).card
    network = NETWORKS.defaults(config["network"]["name"]) | card.architecture.network
    assert (config["network"], config["collision"]) == (network, card.teacher)
    assert (config["tau"], config["seed"]) == (card.tau, card.seed)
    assert config["lattice"]["name"] == card.lattice
    assert config["data"].items() >= card.data.items()


def test_every_single_run_composes():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in text.splitlines()]
    runs = [
        words[1:]
        for words in lines
        if words[:1] == ["lbmlearn"] and not any(word.startswith("-") for word in words)
    ]
    assert {command for command, *_ in runs} == {*COMMANDS, *TOOLS}
    for command, *overrides in (words for words in runs if words[0] in COMMANDS):
        schema_of(command)(**compose(command, *overrides))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_page_on_lightning_runs(cli):
    exec("".join(blocks("docs/lightning.md", "python")).replace("100_000", "1000"), {})
    assert lbmlearn.load("mine.safetensors").card.architecture.network["name"] == "module"
