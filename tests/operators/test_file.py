import json
import subprocess
import sys

import pytest
import torch
from safetensors.torch import save_file

import lbmlearn
from lbmlearn.operators.file import pretrained_names, save_operator
from lbmlearn.operators.loss import msre
from lbmlearn.operators.networks import NETWORKS
from support import ROOT, collision, make_operator, pairs, read_json

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("network", NETWORKS.names())
def test_round_trip(network, tmp_path):
    operator = make_operator(network=network, tau_range=(0.6, 2), seed=3)
    for weight in operator.parameters():
        weight.data += 0.01
    save_operator(operator, tmp_path / "a.safetensors")
    loaded, f = lbmlearn.load(tmp_path / "a.safetensors"), pairs(collision()).pre.view(4, 16, 9)
    assert loaded.card == operator.card
    assert torch.equal(loaded(f), operator(f))


def test_format_1_still_gives_the_same_output():
    expected = read_json(FIXTURES / "format_1" / "expected.json")
    pre, post = (torch.tensor(expected[key], dtype=torch.float64) for key in ("pre", "post"))
    assert (lbmlearn.load(FIXTURES / "format_1" / "run")(pre) - post).abs().max() < 1e-14


def test_loading_imports_no_training_library(gated_file):
    script = (
        f"import sys, lbmlearn; lbmlearn.load({str(gated_file)!r});"
        "print(*{'pytorch_lightning', 'hydra', 'wandb', 'numba'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_loading_leaves_the_random_state_alone(gated_file):
    before = torch.get_rng_state()
    lbmlearn.load(gated_file)
    assert torch.equal(torch.get_rng_state(), before)


def test_tau_is_set_within_the_trained_range_only(gated_file, tmp_path):
    save_operator(make_operator(tau_range=(0.6, 2)), path := tmp_path / "a.safetensors")
    f = pairs(collision()).pre
    assert not torch.equal(lbmlearn.load(path, tau=0.7)(f), lbmlearn.load(path, tau=2)(f))
    with pytest.raises(lbmlearn.InputError, match=r"from 0\.6 to 2 and cannot run at tau=0\.55"):
        lbmlearn.load(path, tau=0.55)
    with pytest.raises(lbmlearn.InputError, match=r"tau=0\.8 and cannot run at tau=1"):
        lbmlearn.load(gated_file, tau=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda card: card.update(format_version=99), "format version 99.*Upgrade"),
        (lambda card: card.pop("format_version"), "no format version"),
        (lambda card: card.update(tau=0.3), "tau=0.3"),
        (lambda card: card["velocities"].reverse(), "velocities"),
        (lambda card: card["architecture"]["network"].update(name="os.system"), "unknown"),
        (lambda card: card["architecture"]["network"].update(width=7), "do not fit"),
        (lambda card: card["architecture"]["network"].update(width=10**7), "GB of memory"),
    ],
)
def test_a_bad_card_is_refused(change, message, tmp_path):
    operator = make_operator()
    card = operator.card.model_dump(mode="json")
    change(card)
    save_file(operator.network.state_dict(), tmp_path / "bad", {"lbmlearn": json.dumps(card)})
    with pytest.raises(lbmlearn.InputError, match=f"operator file .*bad.*{message}"):
        lbmlearn.load(tmp_path / "bad")


def test_a_missing_cut_off_or_foreign_file_is_refused(gated_file, tmp_path):
    (tmp_path / "cut").write_bytes(gated_file.read_bytes()[:-9])
    torch.save({"a": 1}, tmp_path / "pickle")
    save_file({"a": torch.ones(1)}, tmp_path / "foreign")
    causes = {
        "gone": "does not exist",
        "cut": "cut off",
        "pickle": "not a safetensors",
        "foreign": "not one that",
    }
    for name, cause in causes.items():
        with pytest.raises(lbmlearn.InputError, match=f"{name}.*{cause}"):
            lbmlearn.load(tmp_path / name)


@pytest.mark.parametrize("name", [name for name in pretrained_names() if name != "closure"])
def test_a_pretrained_operator_equals_its_teacher(name):
    operator = lbmlearn.load(name)
    data = pairs(operator.teacher(), 500, seed=99)
    limit = {"sym_cons": 1e-8, "entropic": 1e-10, "smagorinsky": 1e-8, "bgk_any_tau": 1e-12}
    assert msre(data.predict(operator), data.post) < limit.get(name, 1e-24)
