from pathlib import Path

import numpy as np
import pytest

import lbmlearn
from lbmlearn.operators.file import save
from support import NO_FLOWS, QUIET, SMALL_FLOWS, make_operator, read_json


def test_evaluate_repeats_the_test_error_of_training(cli, gated_file):
    outcome = cli("evaluate", f"operator={gated_file}", "out=run", *SMALL_FLOWS)
    metrics = read_json("run/metrics.json")
    assert metrics["test/msre"] == read_json(gated_file.parent / "metrics.json")["test/msre"]
    assert metrics["taylor_green/field_error"] < 1e-10
    assert len(list(Path("run/figures").iterdir())) == 6
    assert "PASS" in outcome.out
    assert outcome.out.strip().endswith("run")


def test_simulate_with_an_operator_equals_its_teacher(cli, gated_file):
    cavity = ("simulate", "flow=cavity", "flow.size=12", "flow.reynolds=10")
    learned = cli(*cavity, f"operator={gated_file}", "out=a")
    cli(*cavity, "collision=bgk", "tau=0.8", "out=b")
    a, b = np.load("a/fields.npz"), np.load("b/fields.npz")
    assert (a["rho"].shape, a["u"].shape) == ((12, 12), (12, 12, 2))
    assert 0 < np.abs(a["u"] - b["u"]).max() < 1e-12
    assert a["u"][6, -1, 0] > 0.05  # the lid drags the top row in +x
    assert "speed 0.0833333" in learned.out
    assert "speed reaches 0.0833, and the operator was trained up to 0.03" in learned.err


@pytest.mark.parametrize("options", ["tau=0.6", "flow.size=32 flow.reynolds=100 flow.speed=0.02"])
def test_a_flow_that_needs_another_tau_is_refused(options, cli, gated_file):
    assert "0.8" in cli("simulate", f"operator={gated_file}", *options.split(), status=2).err


def test_a_reynolds_number_sets_the_tau_of_a_ranged_operator(cli):
    cli("simulate", "operator=bgk_any_tau", "flow.reynolds=10", "flow.steps=400", "out=run")
    metrics = read_json("run/metrics.json")
    assert metrics["tau"] == pytest.approx(0.596)
    assert metrics["viscosity"] == pytest.approx(0.032, rel=0.01)


def test_a_blow_up_fails_and_keeps_the_last_state(cli):
    save(make_operator("none", "none", output_scale=50.0), Path("wild.safetensors"))
    outcome = cli("simulate", "operator=wild.safetensors", "flow.size=8", "out=run", status=1)
    assert f"non-finite at step {read_json('run/metrics.json')['steps'] + 1}" in outcome.err
    assert np.isfinite(np.load("run/fields.npz")["rho"]).all()


@pytest.mark.parametrize(
    "options",
    [
        "conservation=soft conservation.loss=section_3 symmetry=none",
        "experiment=lenn lattice=d3q19 collision=mrt",
        "network=gated model.positive=true tau_range=[0.6,2]",
        "optimizer=levenberg_marquardt network.width=4 optimizer.pairs=30",
        "data=simulation flow=cavity flow.size=8 collision=trt",
    ],
)
def test_other_kinds_of_training_improve_and_evaluate(options, cli):
    cli("train", "out=run", *QUIET, *options.split())
    history = np.genfromtxt("run/logs/version_0/metrics.csv", delimiter=",", names=True)
    first, last = history["trainloss"][np.isfinite(history["trainloss"])]
    assert last < first
    cli("evaluate", "operator=run", "data.test_size=20", "out=test", *NO_FLOWS)
    assert read_json("test/metrics.json")["static/P1_scale"] < 1e-13


def test_a_network_of_ones_own(cli, monkeypatch):
    from lbmlearn.operators.networks import NETWORKS

    monkeypatch.setattr(NETWORKS, "_classes", {name: NETWORKS[name] for name in NETWORKS.names()})
    Path("my_network.py").write_text(
        "from lbmlearn.operators.networks import NETWORKS, Network, linear\n"
        "@NETWORKS.register('sine')\n"
        "class Sine(Network):\n"
        "    def __init__(self, lattice, conditions):\n"
        "        super().__init__()\n"
        "        self.layer = linear(lattice.q, lattice.q)\n"
        "    def forward(self, x):\n"
        "        return self.layer(x).sin()\n"
    )
    Path("mine/network").mkdir(parents=True)
    Path("mine/network/sine.yaml").write_text("name: sine")
    outcome = cli(
        "train", "--config-dir", "mine", "network=sine", "plugins=[my_network]", "out=run", *QUIET
    )
    assert "only network=mlp has one" in outcome.out
    assert lbmlearn.load("run").network.name == "sine"
    assert "'sin'" in cli("export", "operator=run", "format=c", status=2).err
