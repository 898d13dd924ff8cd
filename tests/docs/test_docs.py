"""The manual's links lead somewhere, and its tables list what the package has."""

import re

import pytest

import lbmlearn
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.file import pretrained_names
from lbmlearn.operators.networks import NETWORKS
from lbmlearn.runs.inputs import leaves
from pages import PAGES, read
from support import ROOT, compose


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize("name", pretrained_names())
def test_the_command_of_a_pretrained_operator_describes_it(name):
    row = re.search(rf"\| `{name}` \|.*`lbmlearn train(.*?)`", read("docs/operators.md"))
    config, card = compose("train", *row[1].split()), lbmlearn.load(name).card
    network = NETWORKS.defaults(config["network"]["name"]) | card.architecture.network
    assert (config["network"], config["collision"]) == (network, card.teacher)
    assert (config["tau"], config["seed"]) == (card.tau, card.seed)
    assert config["lattice"]["name"] == card.lattice
    assert set(map(str, leaves(config["data"]))) >= set(map(str, leaves(card.data)))


@pytest.mark.parametrize("page", ["docs/flows.md", "docs/reference/flows.md"])
def test_every_flow_is_described(page):
    assert [name for name in FLOWS.names() if f"`{name}`" not in read(page)] == []


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r":: lbmlearn\.(\w+)$", read("docs/reference/python.md"), re.MULTILINE)
    assert {*listed, "__version__"} == set(lbmlearn.__all__)
