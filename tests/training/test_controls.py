"""Each of Lightning's controls does to `PairModule` what it does to a plain LightningModule."""

import logging
import subprocess
import sys
from functools import partial

import pytest
import torch
from pytorch_lightning import Callback, LightningModule, Trainer, callbacks
from pytorch_lightning.cli import LightningCLI
from pytorch_lightning.tuner import Tuner
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

import lbmlearn
from lbmlearn import InputError, PairDataModule, PairModule, make_operator
from support import ROOT, collision, pairs, weights

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore::UserWarning")]

QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "num_sanity_val_steps": 0}
NETWORK = {"name": "mlp", "width": 6, "activation": "tanh"}


class Plain(LightningModule):
    def __init__(self, lr=1e-3):
        super().__init__()
        self.operator, self.lr = new_operator(), lr

    def forward(self, f):
        return self.operator(f)

    def loss(self, batch):
        pre, post = batch
        return (self(pre) / post - 1).square().sum(1).mean()

    def training_step(self, batch, batch_idx):
        return self.loss(batch)

    def validation_step(self, batch, batch_idx):
        self.log("validation/msre", self.loss(batch))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)


class Ours(PairModule):
    def __init__(self, lr=1e-3):
        super().__init__(new_operator(), lr, schedule="constant", eps=1e-8)


def new_operator():
    """Its scales are set, so that no module takes them from the data."""
    operator = make_operator(network=NETWORK, tau=0.7)
    operator.set_card(operator.card)
    return operator


def data():
    return PairDataModule(tau=0.7, size=192, validation_size=20)


def fit(module, *, tune=None, prepare=None, **options):
    trainer = Trainer(**{"max_epochs": 3} | QUIET | options)
    if prepare and isinstance(wrapped := prepare(module), torch.nn.Module):
        module = wrapped
    pairs = data()
    if tune:
        tune(Tuner(trainer), module, datamodule=pairs)
    trainer.fit(module, pairs)
    return trainer


def at_second_epoch(change):
    def hook(trainer, module):
        if trainer.current_epoch == 1:
            change(trainer, module)

    return callbacks.LambdaCallback(on_train_epoch_start=hook)


def first_layer(module):
    return module.operator.network.layers[0]


def set_option(trainer, _, **options):
    trainer.optimizers[0].param_groups[0].update(options)


def shrink_gradients(*arguments, **_):
    module = next(x for x in arguments if isinstance(x, LightningModule))
    first_layer(module).weight.grad.clamp_(-1e-6, 1e-6)


def shrink_weights(*arguments, **_):
    module = next(x for x in arguments if isinstance(x, LightningModule))
    first_layer(module).weight.data *= 0.99


class Finetuning(callbacks.BaseFinetuning):
    def freeze_before_training(self, module):
        self.freeze(first_layer(module))

    def finetune_function(self, module, epoch, optimizer):
        if epoch == 1:
            self.unfreeze_and_add_param_group(first_layer(module), optimizer)


class Enough(Callback):
    def on_validation_end(self, trainer, module):
        trainer.should_stop = trainer.current_epoch == 1


class StepByGradient(Callback):
    def on_train_epoch_end(self, trainer, module):
        first_layer(module).weight.data -= first_layer(module).weight.grad


def with_backbone(module):
    module.backbone = first_layer(module)


def using(make, **options):
    return lambda: {"callbacks": [make()], **options}


def pruning():
    return callbacks.ModelPruning("l1_unstructured", amount=0.2, parameter_names=["weight"])


FUSED = {
    "nothing": dict,
    "ModelCheckpoint": using(partial(callbacks.ModelCheckpoint, monitor="validation/msre")),
    "EarlyStopping": using(partial(callbacks.EarlyStopping, "validation/msre", 1e9, 1)),
    "LearningRateMonitor": using(callbacks.LearningRateMonitor),
    "DeviceStatsMonitor": using(callbacks.DeviceStatsMonitor),
    "Timer": using(callbacks.Timer),
    "OnExceptionCheckpoint": using(partial(callbacks.OnExceptionCheckpoint, ".")),
    "ModelSummary": using(callbacks.ModelSummary),
    "RichModelSummary": using(callbacks.RichModelSummary),
    "TQDMProgressBar": using(callbacks.TQDMProgressBar, enable_progress_bar=True),
    "RichProgressBar": using(callbacks.RichProgressBar, enable_progress_bar=True),
    "a user's stopper": using(Enough),
    "a new rate": using(partial(at_second_epoch, partial(set_option, lr=0.0))),
    "new betas": using(partial(at_second_epoch, partial(set_option, betas=(0.5, 0.9)))),
    "an epoch's last gradient": using(StepByGradient, limit_val_batches=0),
    "BatchSizeFinder": using(partial(callbacks.BatchSizeFinder, max_trials=2)),
    "scale_batch_size": lambda: {"tune": partial(Tuner.scale_batch_size, max_trials=2)},
    "reloading": lambda: {"reload_dataloaders_every_n_epochs": 1},
}
PLAIN = {
    "frozen": using(partial(at_second_epoch, lambda _, m: first_layer(m).requires_grad_(False))),
    "thawed": lambda: {
        "callbacks": [at_second_epoch(lambda _, m: m.requires_grad_(True))],
        "prepare": lambda m: first_layer(m).weight.requires_grad_(False),
    },
    "weight decay": using(partial(at_second_epoch, partial(set_option, weight_decay=0.1))),
    "BaseFinetuning": using(Finetuning),
    "BackboneFinetuning": using(partial(callbacks.BackboneFinetuning, 1), prepare=with_backbone),
    "GradientAccumulationScheduler": using(
        partial(callbacks.GradientAccumulationScheduler, {1: 2})
    ),
    "ModelPruning": using(pruning),
    "StochasticWeightAveraging": using(partial(callbacks.StochasticWeightAveraging, 1e-2, 2, 1)),
    "WeightAveraging": using(callbacks.WeightAveraging),
    "EMAWeightAveraging": using(partial(callbacks.EMAWeightAveraging, decay=0.5)),
    "SpikeDetection": using(partial(callbacks.SpikeDetection, warmup=100)),
    "ThroughputMonitor": using(partial(callbacks.ThroughputMonitor, lambda batch: len(batch[0]))),
    "LearningRateFinder": using(partial(callbacks.LearningRateFinder, num_training_steps=30)),
    "lr_find": lambda: {"tune": partial(Tuner.lr_find, num_training=30)},
    "gradient_clip_val": lambda: {"gradient_clip_val": 1e-6},
    "accumulate_grad_batches": lambda: {"accumulate_grad_batches": 2},
    "limit_train_batches": lambda: {"limit_train_batches": 1},
    "overfit_batches": lambda: {"overfit_batches": 1},
    "fast_dev_run": lambda: {"fast_dev_run": 2},
    "torch.compile": lambda: {"prepare": partial(torch.compile, backend="eager")},
    "a weight's hook": lambda: {
        "prepare": lambda m: first_layer(m).weight.register_hook(torch.sign)
    },
    "a layer's hook": lambda: {
        "prepare": lambda m: first_layer(m).register_forward_hook(lambda *x: 2 * x[2])
    },
    "a swapped layer": lambda: {
        "prepare": lambda m: setattr(m.operator.network, "activation", torch.nn.GELU())
    },
    **{
        f"a callback's {hook}": using(partial(callbacks.LambdaCallback, **{hook: change}))
        for hook, change in {
            "on_after_backward": shrink_gradients,
            "on_before_optimizer_step": shrink_gradients,
            "on_before_zero_grad": lambda *x: None,
            "on_before_backward": lambda *x: None,
            "on_train_batch_start": shrink_weights,
            "on_train_batch_end": shrink_weights,
        }.items()
    },
}
OVERRIDES = {
    "configure_optimizers": lambda self: torch.optim.RMSprop(self.parameters(), 1e-3),
    "configure_gradient_clipping": shrink_gradients,
    "on_after_backward": shrink_gradients,
    "on_before_optimizer_step": shrink_gradients,
    "on_train_batch_end": shrink_weights,
    "on_train_epoch_start": shrink_weights,
    "backward": lambda self, loss: loss.sqrt().backward(),
    "optimizer_zero_grad": lambda *_: None,
    "optimizer_step": lambda self, *x: (x[2].step(x[3]), shrink_weights(self)),
    "on_after_batch_transfer": lambda self, batch, _: [f[:8] for f in batch],
    "forward": lambda self, f, tau=None: 1.001 * self.operator(f),
    "loss": lambda self, batch: (lambda pre, post: (self(pre) - post).abs().mean())(*batch),
}


@pytest.mark.parametrize("control", [*FUSED, *PLAIN, *OVERRIDES])
def test_a_control_gives_the_weights_of_a_plain_module(control, caplog):
    caplog.set_level(logging.INFO, "lbmlearn")
    methods = {control: OVERRIDES[control]} if control in OVERRIDES else {}
    ours, plain = (type(kind.__name__, (kind,), methods)() for kind in (Ours, Plain))
    for module in (ours, plain):
        fit(module, **(FUSED | PLAIN).get(control, dict)())
    assert (weights(ours) - weights(new_operator())).abs().max() > 1e-5
    assert (weights(ours) - weights(plain)).abs().max() < 1e-9
    assert ("on the plain path. The fused step is left out: " in caplog.text) != (control in FUSED)


def test_every_callback_of_lightning_is_tried():
    abstract = {"Callback", "Checkpoint", "ProgressBar", "LambdaCallback", "BasePredictionWriter"}
    assert set(callbacks.__all__) - abstract <= {*FUSED, *PLAIN}


@pytest.mark.parametrize("options", [[], ["--optimizer=RMSprop", "--optimizer.lr=1e-3"]])
def test_lightning_cli_builds_the_objects_and_its_optimiser_trains(options, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["train.py"])
    run = LightningCLI(
        PairModule,
        PairDataModule,
        trainer_defaults=QUIET,
        args=[
            *("fit", "--trainer.max_epochs=3", "--model.lr=1e-3", *options),
            *("--model.operator=lbmlearn.make_operator", f"--model.operator.network={NETWORK}"),
            *("--data.size=192", "--data.tau=0.7"),
        ],
    )
    chosen = {"optimizer": partial(torch.optim.RMSprop, lr=1e-3)} if options else {"lr": 1e-3}
    fit(twin := PairModule(make_operator(network=NETWORK), **chosen))
    assert torch.equal(weights(run.model), weights(twin))
    again = PairModule.load_from_checkpoint(run.trainer.checkpoint_callback.best_model_path)
    assert torch.equal(weights(again), weights(twin))


@pytest.mark.parametrize("optimizer", ["adam", "adamw"])
def test_the_tuner_finds_a_rate_and_the_fit_starts_at_it(optimizer):
    module = PairModule(make_operator(network=NETWORK), optimizer=optimizer, schedule="cosine")
    rates = []
    look = callbacks.LambdaCallback(
        on_train_epoch_start=lambda t, _: rates.append(t.optimizers[0].param_groups[0]["lr"])
    )
    fit(module, tune=partial(Tuner.lr_find, min_lr=1e-3), callbacks=[look], max_epochs=20)
    assert 1e-3 < module.hparams.lr == rates[0] != 2e-2
    assert rates[10] == pytest.approx(rates[0] / 2)


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_the_cosine_goes_on_from_a_rate_that_a_callback_has_set(engine):
    def halve(trainer, _):
        trainer.optimizers[0].param_groups[0]["lr"] /= 2

    class Annealed(Plain):
        def configure_optimizers(self):
            adam = super().configure_optimizers()
            cosine = torch.optim.lr_scheduler.CosineAnnealingLR(adam, 18)
            return {"optimizer": adam, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}

    ours, plain = PairModule(new_operator(), 1e-3, eps=1e-8, engine=engine), Annealed()
    for module in (ours, plain):
        fit(module, callbacks=[at_second_epoch(halve)])
    assert (weights(ours) - weights(plain)).abs().max() < 1e-9


class Fitted(PairModule):
    def __init__(self):
        super().__init__(new_operator(), optimizer="levenberg_marquardt", iterations=1)


def test_levenberg_marquardt_leaves_a_layer_alone_once_it_is_frozen():
    fit(once := Fitted(), max_epochs=1)
    fit(module := Fitted(), **PLAIN["frozen"]())
    assert torch.equal(first_layer(module).weight, first_layer(once).weight)
    assert not torch.equal(weights(module), weights(once))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: fit(type("Mine", (Fitted,), {"loss": len})()), "Mine overrides loss"),
        (lambda: fit(Fitted(), **PLAIN["a callback's on_after_backward"]()), "on_after_backward"),
        (lambda: fit(Fitted(), **PLAIN["GradientAccumulationScheduler"]()), "accumulate"),
        (lambda: fit(Fitted(), **FUSED["a new rate"]()), "no learning rate"),
        (lambda: fit(Ours(), precision="bf16-true"), "precision='bf16-true'.*float64"),
        (lambda: fit(Ours(), precision="16-true"), "precision='16-true'.*float64"),
        (
            lambda: fit(PairModule(new_operator(), engine="compiled"), **PLAIN["frozen"]()),
            "engine=compiled.*frozen",
        ),
    ],
)
def test_a_control_that_cannot_be_obeyed_is_refused(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


class Stream(IterableDataset):
    def __iter__(self):
        return iter(loader())


def loader(**options):
    """The later pairs are the faster ones."""
    parts = [pairs(collision(tau=0.7), 64, u_max=speed) for speed in (0.01, 0.08)]
    columns = map(torch.cat, zip(*parts, strict=True))
    return DataLoader(TensorDataset(*columns), batch_size=32, **options)


@pytest.mark.parametrize(
    ("batches", "epochs"),
    [
        (lambda: (batch for batch in loader()), 1),
        (lambda: DataLoader(Stream(), batch_size=None), 2),
        (lambda: loader(shuffle=True, generator=torch.Generator()), 2),
        (lambda: loader(num_workers=1, persistent_workers=True), 2),
    ],
    ids=["generator", "iterable", "own generator", "persistent workers"],
)
def test_describing_a_loader_takes_no_batch_from_it(batches, epochs):
    ours, plain = Ours(), Plain()
    for module in (ours, plain):
        (trainer := Trainer(max_epochs=epochs, limit_val_batches=0, **QUIET)).fit(module, batches())
        assert trainer.global_step == 4 * epochs
    assert (weights(ours) - weights(plain)).abs().max() < 1e-9
    assert ours.operator.card.u_max > 0.07


def test_a_cosine_over_a_stream_asks_for_the_number_of_steps():
    module, stream = PairModule(make_operator()), DataLoader(Stream(), batch_size=None)
    with pytest.raises(InputError, match="max_steps: the loader has no length"):
        Trainer(max_epochs=2, **QUIET).fit(module, stream)
    Trainer(max_epochs=2, max_steps=8, **QUIET).fit(module, stream)
    assert module.operator.tau == 0.7


def test_a_hook_reads_the_whole_epoch_from_the_datamodule():
    seen = []

    def count(trainer, _):
        seen.append(sum(len(pre) for pre, _ in trainer.datamodule.train_dataloader()))

    hooks = {"on_train_epoch_start": count, "on_train_epoch_end": count}
    fit(Ours(), callbacks=[callbacks.LambdaCallback(**hooks)])
    assert seen == [192] * 6


def in_short_steps(**options):
    module = PairModule(make_operator(network={"name": "mlp", "width": 4}), **options)
    module.samples_per_step = 64
    return module


@pytest.mark.parametrize("engines", [("compiled", "torch"), ("torch", "auto")])
def test_an_epoch_that_was_cut_on_one_path_is_finished_on_the_other(engines):
    fit(whole := in_short_steps(eps=1e-8))
    first, second = (in_short_steps(eps=1e-8, engine=engine) for engine in engines)
    fit(first, max_steps=5, callbacks=[callbacks.ModelCheckpoint(".", "cut")])
    Trainer(max_epochs=3, **QUIET).fit(second, data(), ckpt_path="cut.ckpt")
    assert (weights(second) - weights(whole)).abs().max() < 1e-9


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fused", {}),
        ("frozen", {}),
        ("adamw", {"optimizer": "adamw", "schedule": "cosine"}),
        ("levenberg_marquardt", {"optimizer": "levenberg_marquardt", "iterations": 1}),
    ],
)
def test_a_checkpoint_of_release_0_3_is_finished_as_that_release_would(name, options):
    stored = ROOT / "tests" / "fixtures" / "release_0_3" / name
    module = in_short_steps(**options | ({"batch_size": 32} if "iterations" in options else {}))
    first_layer(module).requires_grad_(name != "frozen")
    trainer = Trainer(max_epochs=3, **QUIET)
    trainer.fit(module, data(), ckpt_path=stored.with_suffix(".ckpt"))
    unbroken = lbmlearn.load(stored.with_suffix(".safetensors"))
    assert (weights(module) - weights(unbroken)).abs().max() < 1e-6
    assert trainer.global_step == {"fused": 9, "frozen": 14}.get(name, 18)


def test_a_script_with_a_fallback_import_gets_the_package_that_it_loaded():
    script = (
        "try:\n    import lightning.pytorch as pl\n"
        "except ImportError:\n    import pytorch_lightning as pl\n"
        "import lbmlearn\n"
        "print(issubclass(lbmlearn.PairModule, pl.LightningModule))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "True"
