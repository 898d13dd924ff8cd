"""The library's objects in a plain Trainer: together, and each beside a user's own."""

import math
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import lbmlearn
from lbmlearn import InputError, PairDataModule, PairModule, RolloutCallback, make_operator
from lbmlearn.lbm.lattice import D2Q9
from support import NO_FLOWS, ROOT, collision, pairs, read_json, table, weights

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore::UserWarning")]

VORTEX = {"size": 8, "steps": 20}
both_paths = pytest.mark.parametrize("optimizer", ["adam", "adamw"])


def trainer(max_epochs=2, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(max_epochs=max_epochs, **quiet | options)


def small(**options):
    return PairDataModule(**{"size": 192, "validation_size": 20, "test_size": 20} | options)


def narrow(optimizer="adam", **options):
    """Six minibatches are three steps on the fused path."""
    module = PairModule(
        make_operator(network={"name": "mlp", "width": 6}), optimizer=optimizer, **options
    )
    module.samples_per_step = 64
    return module


def fitted(module, data=None, ckpt_path=None, **options):
    (fit := trainer(**options)).fit(module, data or small(), ckpt_path=ckpt_path)
    return fit


def test_the_example_needs_no_hydra_and_gives_the_weights_of_the_command_line(cli):
    script = (
        f"import runpy, sys; made = runpy.run_path({str(ROOT / 'examples/own_trainer.py')!r})\n"
        "assert made['module'].trainer.global_step == 9, 'not the fused step'\n"
        "assert not {'hydra', 'lbmlearn.cli'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    cli("train", "recipe.lr=1e-3", "recipe.epochs=3", "logger=csv", "out=run", *NO_FLOWS)
    ours, theirs = lbmlearn.load("operator.safetensors"), lbmlearn.load("run")
    assert torch.equal(weights(ours), weights(theirs))
    assert ours.card.architecture == theirs.card.architecture
    logged = table("lightning_logs/version_0/metrics.csv")
    for key in ("train/loss", "taylor_green/field_error", "cavity/centreline_error"):
        assert sum(bool(row[key]) for row in logged) == 3
    cli("evaluate", "operator=operator.safetensors", "out=test", *NO_FLOWS)
    assert read_json("test/metrics.json")["test/msre"] == read_json("run/metrics.json")["test/msre"]
    cli("export", "operator=operator.safetensors", "out=c")
    assert read_json("c/metrics.json")["checked"]


@both_paths
def test_double_precision_changes_nothing(optimizer):
    fitted(plain := narrow(optimizer))
    fitted(
        double := narrow(optimizer),
        precision="64-true",
        callbacks=[RolloutCallback("taylor_green", **VORTEX)],
    )
    assert torch.equal(weights(plain), weights(double))


def test_a_checkpoint_alone_rebuilds_the_module_with_the_scales_of_its_data():
    best = ModelCheckpoint("kept", monitor="validation/msre", save_top_k=1)
    data = small(tau=0.7, u_max=0.1)
    fitted(module := narrow(lr=3e-3), data, callbacks=[best])
    again = PairModule.load_from_checkpoint(best.best_model_path)
    assert (again.operator.tau, again.hparams.lr, again.operator.card.u_max > 0.09) == (
        0.7,
        3e-3,
        True,
    )
    (result,) = trainer().validate(again, data, verbose=False)
    assert result["validation/msre"] == best.best_model_score.item()
    pre, post = next(iter(data.test_dataloader()))
    (result,) = trainer().test(narrow(), data, ckpt_path=best.best_model_path, verbose=False)
    assert result["test/msre"] == pytest.approx(((again(pre) / post - 1) ** 2).sum(1).mean().item())
    assert torch.equal(trainer().predict(module, data)[0], module(pre))


def test_validating_first_leaves_a_module_that_can_train():
    module, rollout = narrow("adamw"), RolloutCallback("cavity", size=8, steps=20)
    (before,) = (fit := trainer(callbacks=[rollout])).validate(module, small(), verbose=False)
    fit.fit(module, small())
    assert fit.callback_metrics["cavity/field_error"] != before["cavity/field_error"]


def test_early_stopping_watches_a_rollout():
    stop = EarlyStopping("taylor_green/field_error", patience=1, min_delta=math.inf)
    assert (
        fitted(
            narrow(), max_epochs=9, callbacks=[RolloutCallback("taylor_green", **VORTEX), stop]
        ).current_epoch
        < 3
    )


@pytest.mark.parametrize(("optimizer", "name"), [("adam", "lr-Adam"), ("adamw", "lr-AdamW")])
def test_the_learning_rate_monitor_sees_the_cosine(optimizer, name):
    module = narrow(optimizer, lr=0.01, schedule="cosine")
    fitted(module, max_epochs=3, callbacks=[LearningRateMonitor("epoch")])
    rates = [float(row[name]) for row in table("lightning_logs/version_0/metrics.csv") if row[name]]
    assert rates == pytest.approx([0.01, 0.0075, 0.0025])


class StopAt(Callback):
    only_counts_steps = True

    def __init__(self, step, stop):
        self.step, self.stop = step, stop

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step + 1 == self.step:
            self.stop(trainer)


@both_paths
@pytest.mark.parametrize("cut", ["steps", "every step", "time", "signal", "epoch"])
def test_a_cut_run_resumes_to_the_weights_of_an_unbroken_one(optimizer, cut):
    make = partial(narrow, optimizer, schedule="cosine")
    fitted(whole := make(), max_epochs=3)
    often = {"every_n_train_steps": 1} if cut == "every step" else {}
    saver = ModelCheckpoint(
        "kept", "cut", save_on_exception=True, enable_version_counter=False, **often
    )
    limit = {
        "time": {"max_time": {"microseconds": 1}},
        "signal": {"callbacks": [saver, StopAt(4, lambda _: os.kill(os.getpid(), signal.SIGTERM))]},
        "epoch": {"max_steps": 6},
    }.get(cut, {"max_steps": 4})
    with pytest.raises(SystemExit) if cut == "signal" else torch.enable_grad():
        fitted(part := make(), max_epochs=3, **{"callbacks": [saver]} | limit)
    fitted(rest := make(), ckpt_path="kept/cut.ckpt", max_epochs=3)
    assert torch.equal(weights(rest), weights(whole))
    assert not torch.equal(weights(part), weights(whole))


def test_a_trainer_that_clips_or_accumulates_takes_the_automatic_path():
    fitted(fused := narrow(), small(batch_size=64))
    fitted(summed := narrow(), accumulate_grad_batches=2)
    fitted(clipped := narrow(), small(batch_size=64), gradient_clip_val=1e-9)
    assert (weights(fused) - weights(summed)).abs().max() < 1e-8
    assert (weights(fused) - weights(clipped)).abs().max() > 1e-4


def loader(tau=0.8, dtype=torch.float64):
    data = pairs(collision(tau=tau), 96, u_max=0.08)
    return DataLoader(TensorDataset(data.pre.to(dtype), data.post.to(dtype)), batch_size=32)


def test_a_users_loader_makes_the_updates_of_torchs_adam():
    module = narrow(lr=1e-3, schedule="constant", engine="compiled")
    fit = fitted(
        module, loader(), max_epochs=1, callbacks=[RolloutCallback("taylor_green", **VORTEX)]
    )
    card = module.operator.card
    assert (card.tau, card.u_max) == pytest.approx((0.8, 0.08), rel=0.05)
    assert "taylor_green/field_error" in fit.callback_metrics  # with no validation at all

    twin = type(module.operator)(card)
    adam = torch.optim.Adam(twin.parameters(), 1e-3, eps=1e-16)
    for pre, post in loader():
        adam.zero_grad()
        ((twin(pre) / post - 1) ** 2).sum(1).mean().backward()
        adam.step()
    assert (weights(twin) - weights(module)).abs().max() < 1e-9


def test_the_error_over_a_users_batches_is_that_of_all_their_pairs():
    operator, data = lbmlearn.load("sym_cons"), pairs(collision(), 50)
    batches = DataLoader(TensorDataset(data.pre, data.post), batch_size=32)
    (result,) = trainer().validate(PairModule(operator), batches, verbose=False)
    assert result["validation/msre"] == pytest.approx(data.error(operator), rel=1e-9)


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(9, 9)

    def forward(self, x):
        return self.layer(x).sin()


def test_a_users_network_gets_the_laws_and_comes_back_from_its_file(cli):
    f = pairs(collision(), 5).pre
    layers = nn.Sequential(nn.Linear(9, 5), nn.Tanh(), nn.Linear(5, 9))
    for name, network in {"layers": layers, "own": Residual()}.items():
        before = weights(network).clone()
        fitted(module := PairModule(make_operator(network=network)), small(), default_root_dir=name)
        assert (weights(network) - before).abs().max() > 1e-3
        assert ((module(f) - f) @ D2Q9.conserved.T).abs().max() < 1e-15
        lbmlearn.save(module.operator, f"{name}.safetensors")
    cli("export", "operator=layers.safetensors", "out=c")
    assert torch.equal(lbmlearn.load("own.safetensors", network=Residual())(f), module(f))
    (checkpoint,) = Path("own").rglob("*.ckpt")
    again = PairModule.load_from_checkpoint(checkpoint, operator=make_operator(network=Residual()))
    assert torch.equal(again(f), module(f))
    with pytest.raises(InputError, match=r"Residual.*network="):
        lbmlearn.load("own.safetensors")
    with pytest.raises(InputError, match=r"(?s)do not fit the Linear that was given.*Missing key"):
        lbmlearn.load("own.safetensors", network=nn.Linear(9, 9))


class Relaxing(LightningModule):
    """A user's module in float32: BGK, with a rate to learn."""

    def __init__(self):
        super().__init__()
        self.rate, self.sizes = nn.Parameter(torch.tensor(1.0)), set()

    def forward(self, f):
        return f - self.rate * D2Q9.non_equilibrium(f)

    def training_step(self, batch):
        pre, post = batch
        self.sizes.add(len(pre))
        return (self(pre) - post).square().sum() / (pre - post).square().sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.5)


def test_a_users_module_trains_on_the_pairs_and_is_rolled_out():
    right, wrong = (
        RolloutCallback("taylor_green", tau, name=f"at_{tau}", **VORTEX) for tau in (None, 1.0)
    )
    metrics = fitted(
        module := Relaxing(), small(tau=0.8), callbacks=[right, wrong]
    ).callback_metrics
    assert (module.sizes, module.rate.item()) == ({32}, pytest.approx(1.25, rel=1e-4))
    assert metrics["at_None/field_error"] < 1e-3 < 0.1 < metrics["at_1.0/field_error"]
    with pytest.raises(InputError, match="needs tau"):
        fitted(Relaxing(), loader(), callbacks=[right])


def test_a_subclass_with_its_own_loss_is_not_trained_on_the_fused_one():
    class Flat(PairModule):
        def loss(self, batch):
            return 0 * super().loss(batch)

    fitted(module := Flat(make_operator()), max_epochs=1)
    assert torch.equal(weights(module), weights(make_operator()))


def test_a_loaded_operator_trains_on_with_its_own_scales():
    fitted(module := PairModule(lbmlearn.load("sym_cons"), lr=1e-4), small(u_max=0.1))
    ours, theirs = module.operator, lbmlearn.load("sym_cons")
    assert 0 < (weights(ours) - weights(theirs)).abs().max() < 2e-3
    assert (ours.card.architecture.input_scale, ours.card.limits) == (
        theirs.card.architecture.input_scale,
        (),
    )


def test_the_best_weights_and_the_limits_need_only_their_callbacks():
    best = lbmlearn.KeepBest(mode="max")
    fit = fitted(
        module := narrow(schedule="constant"),
        max_epochs=3,
        callbacks=[best, lbmlearn.LinearAnalysis()],
    )
    errors = [
        float(x)
        for row in table("lightning_logs/version_0/metrics.csv")
        if (x := row["validation/msre"])
    ]
    assert (
        fit.validate(module, small(), verbose=False)[0]["validation/msre"]
        == max(errors)
        > errors[-1]
    )
    fit.test(module, small(), verbose=False)
    assert module.operator.card.limits


@pytest.mark.parametrize(
    "options", [{"lr": 0.05}, {"optimizer": "levenberg_marquardt", "iterations": 2}]
)
def test_a_closure_trains_in_a_plain_trainer(options):
    sizes = {"fields": 1, "validation_fields": 1, "test_fields": 1, "size": 2, "unroll": 40}
    data = lbmlearn.TrajectoryDataModule(tau=0.504, grid=32, refine=2, **sizes)
    network = {"name": "relaxation", "width": 2}
    module = lbmlearn.TrajectoryModule(
        make_operator(network=network, symmetry="none", conservation="none"), **options
    )
    fit = trainer(precision="64-true", callbacks=[RolloutCallback("taylor_green", **VORTEX)])
    (before,) = fit.validate(module, data, verbose=False)
    fit.fit(module, data)
    again = lbmlearn.TrajectoryModule.load_from_checkpoint(fit.checkpoint_callback.best_model_path)
    (after,) = trainer().validate(again, data, verbose=False)
    assert after["validation/velocity_error"] < 0.99 * before["validation/velocity_error"]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: fitted(PairModule(make_operator(tau=0.6))), "made for tau=0.6"),
        (lambda: fitted(narrow(), small(lattice="d3q19")), "d2q9.*d3q19"),
        (lambda: fitted(narrow(), small(tau_range=(0.6, 1))), "Give make_operator the same"),
        (lambda: fitted(narrow(), max_epochs=-1), "needs max_epochs"),
        (lambda: fitted(narrow(), DataLoader(torch.ones(8, 9), batch_size=2)), r"\(pre, post\)"),
        (lambda: PairModule(nn.Linear(9, 9)), "make_operator"),
        (lambda: PairModule(make_operator(), rate=1), "optimizer.rate"),
        (lambda: make_operator(network=nn.Linear(9, 4)), r"gives \(n, 4\)"),
        (lambda: make_operator(symmetry="mirror"), "group_average"),
        (lambda: small(umax=1), "data.umax"),
        (lambda: PairDataModule("fine_grid"), "not pairs"),
        (lambda: RolloutCallback("vortex"), "taylor_green"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()
