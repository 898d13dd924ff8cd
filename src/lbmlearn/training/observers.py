"""Who could tell one of Lightning's steps that holds many updates from that many steps.

Each check lists what is known not to look between two updates. Anything else counts as an observer.
Whatever acts between epochs is none, since the path is chosen anew for each epoch.
"""

import importlib
from collections.abc import Iterator
from typing import Any

from lbmlearn.lightning import pl

_BETWEEN_EPOCHS = (
    *("setup", "teardown", "prepare_data", "configure_callbacks", "on_exception"),
    *("state_dict", "load_state_dict", "on_save_checkpoint", "on_load_checkpoint"),
    *("on_fit_", "on_train_end", "on_train_epoch_end", "on_sanity_check_"),
    *("validation_", "val_", "test_", "predict_", "on_validation_", "on_test_", "on_predict_"),
)
"""How the names of the hooks begin that run outside an epoch's updates."""
_BEFORE_AN_EPOCH = ("on_train_start", "on_train_epoch_start")
"""The hooks in which the module chooses its path, after every callback's have run."""

_COUNTING_CALLBACKS = (
    *("Callback", "ModelCheckpoint", "EarlyStopping", "Timer", "LearningRateMonitor"),
    *("TQDMProgressBar", "RichProgressBar", "DeviceStatsMonitor"),
)
"""Lightning's own whose batch hooks only count steps, log or stop."""
_TRAINER = {
    "accumulate_grad_batches": 1,
    "gradient_clip_val": None,
    "limit_train_batches": 1.0,
    "val_check_interval": 1.0,
    "overfit_batches": 0.0,
    "_detect_anomaly": False,
}
"""The settings that act on single batches, at the values under which they do nothing."""
_TORCH_HOOKS = (
    *("forward_hooks", "forward_pre_hooks", "backward_hooks", "backward_pre_hooks"),
    *("post_accumulate_grad_hooks", "optimizer_step_pre_hooks", "optimizer_step_post_hooks"),
    *("optimizer_pre_hooks", "optimizer_post_hooks"),
)


def observers(module: pl.LightningModule, base: type, data_base: type) -> Iterator[str]:
    """A phrase for each observer of a fit. `base` and `data_base` are the module's and the
    DataModule's classes without a user's overrides."""
    trainer: Any = module.trainer
    if type(trainer.strategy) is not pl.strategies.SingleDeviceStrategy:
        yield f"the Trainer's strategy is {type(trainer.strategy).__name__}"
    if type(plugin := trainer.precision_plugin) not in (
        pl.plugins.Precision,
        pl.plugins.DoublePrecision,
    ):
        yield f"the Trainer has the plugin {type(plugin).__name__}"
    for name, idle in _TRAINER.items():
        value = getattr(trainer, name)
        if (value or idle) and (value != idle or type(value) is not type(idle)):
            yield f"the Trainer has {name.lstrip('_')}={value}"
    for callback in trainer.callbacks:
        for hook in step_hooks(callback):
            yield f"the callback {type(callback).__name__} has the hook {hook}"
    if not module.automatic_optimization:
        yield "the module optimises manually"
    for owner, known in ((module, base), (trainer.datamodule, data_base)):
        for name in overrides(owner, known) if isinstance(owner, known) else ():
            if not name.startswith(_BETWEEN_EPOCHS):
                yield f"{type(owner).__name__} overrides {name}"
    for name, part in module.named_modules():
        for method in overrides(part, type(part)) if name else ():
            yield f"{name} has its own {method}"
    everywhere = map(importlib.import_module, ("torch.nn.modules.module", "torch.optim.optimizer"))
    for owner in (*everywhere, *module.modules(), *module.parameters(), *trainer.optimizers):
        for name in _TORCH_HOOKS:
            if getattr(owner, f"_{name}", None) or getattr(owner, f"_global_{name}", None):
                yield f"torch holds {name.replace('_', ' ')}"


def step_hooks(callback: pl.Callback) -> list[str]:
    """The hooks by which a callback could see or change a single update.

    One whose `only_counts_steps` is true promises that it does neither.
    """
    if getattr(callback, "only_counts_steps", False):
        return []
    known = [getattr(pl.callbacks, name) for name in _COUNTING_CALLBACKS]
    return [
        hook
        for hook in vars(pl.Callback)
        if hook.startswith("on_")
        and not hook.startswith(_BETWEEN_EPOCHS + _BEFORE_AN_EPOCH)
        and getattr(getattr(callback, hook), "__func__", None)
        not in [getattr(kind, hook) for kind in known]
    ]


def overrides(instance: object, base: type) -> list[str]:
    """The methods of `base` that a subclass, or the instance itself, has replaced."""
    owners = [instance, *(kind for kind in type(instance).__mro__ if kind not in base.__mro__)]
    names = {name for owner in owners for name in vars(owner) if not name.startswith("__")}
    return sorted(name for name in names if callable(getattr(base, name, None)))
