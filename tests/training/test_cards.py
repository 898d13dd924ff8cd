"""An operator's card follows its weights, and its file claims nothing that they contradict."""

import subprocess
import sys
from collections import OrderedDict
from pathlib import Path

import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.nn.utils import prune
from torch.utils.data import DataLoader, TensorDataset

import lbmlearn
from lbmlearn import InputError, PairDataModule, PairModule, make_operator
from lbmlearn.errors import RunError
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.validity import range_warnings
from support import ROOT, collision, pairs, read_json, weights

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore::UserWarning")]

PAIRS = pairs(collision(tau=0.7), 200)
FILE = "operator.safetensors"


def loader(pre=PAIRS.pre, post=PAIRS.post):
    return DataLoader(TensorDataset(pre, post), batch_size=200)


def small():
    return PairDataModule(tau=0.7, size=192, validation_size=20)


def fit(module, data, max_epochs=1, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    (trainer := Trainer(max_epochs=max_epochs, **quiet, **options)).fit(module, data)
    return trainer


def saved(operator):
    lbmlearn.save(operator, FILE)
    return lbmlearn.load(FILE)


def script(text, *arguments):
    Path("script.py").write_text(text)
    done = subprocess.run([sys.executable, "script.py", *arguments], capture_output=True, text=True)
    return done.returncode, done.stderr


DISTRIBUTED = """
import json, sys, lbmlearn
from pytorch_lightning import Trainer

if __name__ == "__main__":
    module = lbmlearn.PairModule(lbmlearn.make_operator())
    data = lbmlearn.PairDataModule(tau=0.7, u_max=0.1, size=256, validation_size=20)
    trainer = Trainer(max_epochs=2, devices=2, strategy=sys.argv[1], enable_progress_bar=False)
    trainer.fit(module, data)
    if trainer.is_global_zero:
        lbmlearn.save(module.operator, "operator.safetensors")
        json.dump(float(trainer.callback_metrics["validation/msre"]), open("logged.json", "w"))
"""


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn", "ddp_fork"])
def test_several_processes_save_the_operator_that_they_trained(strategy, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    status, errors = script(DISTRIBUTED, strategy)
    assert status == 0, errors
    operator = lbmlearn.load(FILE)
    (checkpoint,) = Path().rglob("*.ckpt")
    logged = PairModule.load_from_checkpoint(checkpoint).operator.card
    assert operator.card.model_copy(update={"limits": ()}) == logged
    data = PairDataModule(tau=0.7, u_max=0.1, size=1, validation_size=20)
    error = data.splits.validation.error(operator)
    assert (logged.tau, error) == (0.7, pytest.approx(read_json("logged.json"), rel=1e-6))


EXAMPLE = """
{}
module = PairModule(make_operator(), engine="compiled")
rollout = RolloutCallback("taylor_green", size=8, steps=20)
Trainer(max_epochs=1, callbacks=[rollout]).fit(module, PairDataModule(size=192))
save(module.operator, "operator.safetensors")
"""
OURS = "from lbmlearn import PairDataModule, PairModule, RolloutCallback, make_operator, save"


def test_the_objects_take_the_package_that_the_script_imports_even_below_them():
    command = "import lbmlearn; lbmlearn.train('experiment=gated', 'logger=csv', *sys.argv[1:])"
    text = EXAMPLE.format(f"import sys\n{OURS}\nfrom lightning import Trainer") + command
    options = ("recipe.epochs=1", "rollouts.flows.cavity=null", "rollouts.figures=false")
    status, errors = script(f"{text}\nassert 'pytorch_lightning' not in sys.modules", *options)
    assert status == 0, errors
    fit(module := PairModule(make_operator()), PairDataModule(size=192))
    assert torch.equal(weights(lbmlearn.load(FILE)), weights(module))


def test_a_script_that_mixes_both_packages_is_told_so():
    imports = f"import pytorch_lightning\nfrom lightning import Trainer\n{OURS}"
    status, errors = script(EXAMPLE.format(imports))
    assert status != 0
    assert "both pytorch_lightning and lightning.pytorch are imported" in errors


def test_a_loaded_operator_takes_the_tau_of_the_loader_that_it_is_fitted_to():
    fit(module := PairModule(lbmlearn.load("bgk"), optimizer="levenberg_marquardt"), loader())
    operator = saved(module.operator)
    assert PAIRS.error(operator) < 1e-12
    assert (operator.tau, operator.card.teacher, operator.card.limits) == (0.7, None, ())


class Own(LightningModule):
    def __init__(self, operator):
        super().__init__()
        self.operator = operator.requires_grad_(True)

    def training_step(self, batch):
        return 1e9 * (self.operator(batch[0]) - batch[1]).square().mean()

    def configure_optimizers(self):
        return torch.optim.LBFGS(self.parameters(), max_iter=100, line_search_fn="strong_wolfe")


def test_an_operator_in_a_users_module_gets_the_card_of_the_datamodule():
    data = PairDataModule(tau=0.7, size=32, u_max=0.05)
    fit(module := Own(make_operator(network="gated")), data, limit_val_batches=0)
    card = saved(module.operator).card
    assert (card.tau, card.u_max) == (0.7, pytest.approx(0.05, rel=0.1))


def test_weights_that_were_trained_out_of_sight_get_the_tau_that_they_have(caplog):
    fit(module := Own(lbmlearn.load("bgk")), loader(), max_epochs=3)
    twin = lbmlearn.load("bgk")
    twin.load_state_dict(module.operator.state_dict())  # as a spawned worker hands them back
    for operator in (module.operator, twin):
        card = saved(operator).card
        assert (card.tau, card.teacher) == (pytest.approx(0.7, abs=0.002), None)
        assert [row.tau for row in card.limits] == [card.tau]
    assert "not tau=1" in caplog.text


def test_an_operator_with_a_wrong_viscosity_is_saved_as_holding_nowhere(caplog):
    fit(module := PairModule(make_operator(), lr=1e-9), small())
    operator = saved(module.operator)
    assert operator.tau == 0.7
    assert "holds up to 0" in range_warnings(operator, 0.01, 0)[0]
    assert "viscosity" in caplog.text


def test_a_checkpoint_is_refused_by_an_operator_of_another_design():
    trainer = fit(PairModule(make_operator(conservation="projection")), small())
    path = trainer.checkpoint_callback.best_model_path
    with pytest.raises(InputError, match="conservation=projection"):
        PairModule.load_from_checkpoint(path, operator=make_operator())


def test_a_state_dict_carries_the_card_but_may_also_lack_it():
    source, whole, bare = lbmlearn.load("sym_cons"), make_operator(tau=0.6), make_operator(tau=0.6)
    whole.load_state_dict(source.state_dict())
    bare.load_state_dict(dict(source.named_parameters()))
    assert torch.equal(whole(PAIRS.pre), source(PAIRS.pre))
    assert (whole.tau, bare.tau) == (1.0, 0.6)


def pruned():
    layers = nn.Sequential(nn.Linear(9, 5), nn.Tanh(), nn.Linear(5, 9))
    prune.l1_unstructured(layers[0], "weight", 0.5)
    return layers


def around(*layers):
    return lambda: nn.Sequential(nn.Linear(9, 5), *layers, nn.Linear(5, 9))


NETWORKS = {
    "named": lambda: nn.Sequential(OrderedDict(z=nn.Linear(9, 5), f=nn.Tanh(), a=nn.Linear(5, 9))),
    "slice": lambda: nn.Sequential(nn.Identity(), *around(nn.Tanh())())[1:],
    "nested": around(nn.Sequential(nn.Tanh(), nn.Linear(5, 5)), nn.Dropout(0.2)),
    "pruned": pruned,
    "LeakyReLU": around(nn.LeakyReLU(0.3)),
    "Mish": around(nn.Mish()),
    "in place": around(nn.ReLU(inplace=True)),
    "options": around(nn.ELU(0.5), nn.GELU("tanh"), nn.Softplus(2.0), nn.Softmax(-1)),
}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_sequential_comes_back_from_its_file(network):
    operator = make_operator(network=NETWORKS[network]()).eval()
    assert torch.equal(saved(operator)(PAIRS.pre), operator(PAIRS.pre))


def test_a_layer_that_was_swapped_or_pruned_later_is_saved_as_it_is():
    own, shipped = make_operator(network=(layers := around(nn.Tanh())())), make_operator()
    layers[1] = nn.SiLU()
    prune.l1_unstructured(shipped.network.layers[0], "weight", 0.5)
    for operator in (own, shipped):
        assert torch.equal(saved(operator)(PAIRS.pre), operator(PAIRS.pre))


def test_weights_that_are_not_finite_leave_a_good_file_alone():
    before = weights(saved(operator := make_operator()))
    next(operator.parameters()).data[0, 0] = torch.nan
    with pytest.raises(InputError, match=r"not saved.*not finite"):
        lbmlearn.save(operator, FILE)
    assert torch.equal(weights(lbmlearn.load(FILE)), before)


def test_the_best_state_is_that_of_each_fit_with_its_buffers():
    best = lbmlearn.KeepBest(mode="max")
    for lr in (1e-9, 1e-2):  # the first fit stays the worst
        torch.manual_seed(0)
        network = around(nn.BatchNorm1d(5), nn.Tanh())()
        module = PairModule(make_operator(network=network), lr, schedule="constant")
        trainer = fit(module, small(), max_epochs=3, callbacks=[best])
        (after,) = trainer.validate(module, small(), verbose=False)
        assert after["validation/msre"] == best.metrics["validation/msre"]
    assert best.metrics["kept_epoch"] < 3
    assert (network[1].weight - 1).norm() > 1e-3


PALABOS = Storage.choose(D2Q9, order="palabos")


@pytest.mark.parametrize(
    ("operator", "batches", "words"),
    [
        (make_operator(tau=1.0), loader(), r"made for tau=1, and the data have tau=0\.7"),
        (make_operator(), loader(*map(PALABOS.store, PAIRS)), "order of .*palabos"),
        (make_operator(), loader(PAIRS.pre.index_fill(0, torch.tensor(7), torch.nan)), "7.*finite"),
    ],
    ids=["tau", "order", "nan"],
)
def test_a_loader_that_would_give_a_wrong_card_is_refused(operator, batches, words):
    with pytest.raises(InputError, match=words):
        fit(PairModule(operator), batches)


def test_the_fused_step_gives_the_weights_of_release_0_3():
    stored = lbmlearn.load(ROOT / "tests/fixtures/release_0_3/fused.safetensors")
    module = PairModule(make_operator(network={"name": "mlp", "width": 4}), engine="compiled")
    fit(module, small(), max_epochs=3)
    assert (weights(module) - weights(stored)).abs().max() < 1e-6


def test_a_blow_up_after_levenberg_marquardt_names_the_test_data_and_no_rate():
    operator, data = make_operator(network="gated"), small()
    module = PairModule(operator, optimizer="levenberg_marquardt", iterations=1)
    trainer = fit(module, data, max_epochs=2)
    next(module.parameters()).data.fill_(torch.nan)
    with pytest.raises(RunError, match=r"is nan: the trained operator blows up on the test data$"):
        trainer.test(module, data)
