import json
import shutil
import subprocess
import sys

import pytest
import torch
from safetensors.torch import save_file

import lbmlearn
from lbmlearn import runs
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.operators.card import FORMAT_VERSION
from lbmlearn.operators.file import pretrained_names, save
from lbmlearn.operators.loss import msre
from lbmlearn.operators.networks import NETWORKS
from lbmlearn.operators.validity import range_warnings
from support import ROOT, collision, flow, make_operator, pairs, read_json

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("network", NETWORKS.names())
def test_round_trip(network, tmp_path):
    operator = make_operator(network=network, tau_range=(0.6, 2), seed=3)
    for weight in operator.parameters():
        weight.data += 0.01
    operator.set_card(operator.card)
    save(operator, tmp_path / "a.safetensors")
    loaded, f = lbmlearn.load(tmp_path / "a.safetensors"), pairs(collision()).pre.view(4, 16, 9)
    assert loaded.card == operator.card
    assert torch.equal(loaded(f), operator(f))


@pytest.mark.parametrize(
    ("operator", "outputs"),
    [
        ("format_1/run", "format_1/expected.json"),
        ("closure_1/operator.safetensors", "closure_1/expected.json"),
        ("format_2/operator.safetensors", "format_2/expected.json"),
        ("format_3/operator.safetensors", "format_3/expected.json"),
    ],
)
def test_a_stored_file_still_gives_the_same_output(operator, outputs):
    expected = read_json(FIXTURES / outputs)
    pre, post = (torch.tensor(expected[key], dtype=torch.float64) for key in ("pre", "post"))
    assert (lbmlearn.load(FIXTURES / operator)(pre) - post).abs().max() < 1e-14


@pytest.mark.parametrize("engine", ["torch", "compiled"])
@pytest.mark.parametrize(
    ("operator", "version"),
    [("stencil_periodic", 2), (FIXTURES / "format_3/operator.safetensors", 3)],
)
def test_a_stored_closure_still_gives_the_same_flow_beside_walls(operator, version, engine):
    closure = lbmlearn.load(operator)
    cavity = flow("cavity", closure.tau, size=4, speed=0.05)
    f, _ = make_stepper(cavity, closure, engine).advance(cavity.initial(), 10)
    expected = read_json(FIXTURES / f"format_{version}" / "cavity.json")
    assert closure.card.format_version == version
    assert (f - torch.tensor(expected, dtype=torch.float64)).abs().max() < 1e-14


@pytest.mark.parametrize("engine", ["torch", "auto"])
@pytest.mark.parametrize("name", ["corrected", "wall"])
def test_a_closure_of_format_4_still_gives_the_same_flow(name, engine):
    closure = lbmlearn.load(FIXTURES / "format_4" / f"{name}.safetensors")
    cavity = flow("cavity", closure.tau, size=6, speed=0.05)
    f, _ = make_stepper(cavity, closure, engine).advance(cavity.initial(), 10)
    expected = read_json(FIXTURES / "format_4" / f"{name}.json")
    assert closure.card.format_version == 4
    assert (f - torch.tensor(expected, dtype=torch.float64)).abs().max() < 1e-14


def test_format_1_falls_back_on_its_training_range_and_is_saved_as_the_present_one(tmp_path):
    operator = lbmlearn.load(FIXTURES / "format_1" / "run")
    assert range_warnings(operator, operator.card.u_max, 0) == []
    assert len(range_warnings(operator, 2 * operator.card.u_max, 0)) == 1
    save(operator, tmp_path / "again")
    again = lbmlearn.load(tmp_path / "again").card
    assert [row.speed for row in again.limits] == [0]  # it was hardly trained
    again = again.model_copy(update={"limits": ()})
    assert again == operator.card.model_copy(update={"format_version": FORMAT_VERSION})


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
    save(make_operator(tau_range=(0.6, 2)), path := tmp_path / "a.safetensors")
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


@pytest.mark.parametrize("given", ["run", "run/operator.safetensors", "run/checkpoints/last.ckpt"])
def test_an_unfinished_run_says_how_to_resume_it(given, tmp_path):
    run = shutil.copytree(FIXTURES / "format_1" / "run", tmp_path / "run")
    (run / runs.OPERATOR).unlink()
    runs.set_state(run, "interrupted")
    with pytest.raises(lbmlearn.InputError, match=f"unfinished.*lbmlearn train resume={run}$"):
        lbmlearn.load(tmp_path / given)


def test_a_finished_checkpoint_points_to_its_run_and_a_moved_one_to_resume(tmp_path):
    checkpoint = FIXTURES / "format_1" / "run" / "checkpoints" / "last.ckpt"
    with pytest.raises(lbmlearn.InputError, match=r"is a checkpoint.*folder, .*format_1/run$"):
        lbmlearn.load(checkpoint)
    with pytest.raises(lbmlearn.InputError, match=r"is a checkpoint.*resume=.*last\.ckpt$"):
        lbmlearn.load(shutil.copy(checkpoint, tmp_path))


@pytest.mark.parametrize(
    "name",
    [name for name in pretrained_names() if not ("closure" in name or "stencil" in name)],
)
def test_a_pretrained_operator_equals_its_teacher(name):
    operator = lbmlearn.load(name)
    data = pairs(operator.teacher(), 500, seed=99)
    limit = {"sym_cons": 1e-8, "entropic": 1e-10, "smagorinsky": 1e-8, "bgk_any_tau": 1e-12}
    assert msre(data.predict(operator), data.post) < limit.get(name, 1e-24)
