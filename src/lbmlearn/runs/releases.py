"""What earlier releases stored, brought up to date. No other module knows of them."""

from collections.abc import Mapping
from typing import Any

NEUTRAL = {
    "keep": "last",
    "network.walls": False,
    "network.clearance": 0,
    "rollouts.driven": True,
    "network.margin": 0.01,
    "direction": "minimize",
    "network.activation": "relu",
    "scheduler.interval": "epoch",
    "data.stable_speeds": 1,
    "data.strict_from": None,
    "data.stable_taus": 1,
    "data.each_wave": False,
    "data.ridge": 0.0,
    "data.perturbed_boxes": 0,
    "data.mask_key": "solid",
    "data.halo": 0,
    "data.vorticity": False,
    "data.stream": [0.0, 0.0],
    "data.scale": 1.0,
    "data.force_key": "force",
    "data.drag": 0.0,
    "data.post_opposite": False,
    "rollouts.linear": True,
    "flow.peak": 4.0,
    "flow.invert": False,
    "data.flow.peak": 4.0,
    "flow.modes": 3,
    "data.flow.modes": 3,
    "data.flow.invert": False,
    "model.base": "central_mrt",
    "model.inputs": ["velocity"],
    "unrolling.dtype": "float64",
    "unrolling.images": "one",
    "rollouts.flows.cavity.refine": 1,
    "shifted": False,
    "dtype": "float64",
    "prefix": "lbm",
    "high_reynolds.seeds": 0,
    "high_reynolds.fine_seeds": 0,
}
"""Keys that a release lacked, with the value under which it behaved. Such a value counts as
absent, so a new key orphans no stored run."""

RENAMED = {"data_digest": "digests.data.path", "monitor": "objective"}

_FORMER_OPERATORS = {
    "c727f96b5b53be2099c5a6945c153f06cec63733d76f61a44c0df8163efa10c5": "stencil_periodic",
    "7dcd5759cd662b6ffa9c6278c67b30772921d2ddd3cd361fca261310152c81eb": "stencil_3d_periodic",
    "2f5f6aaf1a4bed56e5e8c848de5079d019939022fb46604bbfe90d4b29735445": "stencil_unguarded",
    "34df6633ecb2e2d64a01e93cc5bfd6875641950ca6ffe3a00bab1d15b2682378": "stencil_3d_unguarded",
}
"""The present names, by digest, of the `stencil` and `stencil_3d` of releases 0.2 and 0.3."""

_IN_RESTARTS = {
    f"{name}{ending}": f"{name}{saved}"
    for name in ("stencil", "stencil_3d")
    for ending, saved in (("_periodic", ""), ("_unguarded", " with walls"), ("", " with a guard"))
}

_ONCE_FIXED = {
    "rollouts.flows.taylor_green.speed": 0.01,
    "rollouts.flows.cavity.speed": 0.026,
    "rollouts.flows.cavity.size": 32,
}


def implied_settings(stored: Mapping[str, Any], identity: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that release 0.1 wrote into `stored`, where a config now has null."""
    if "digests" in stored:
        return {}
    return {key: value for key, value in _ONCE_FIXED.items() if identity.get(key) == value}


def renamed_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config by dotted key, with today's names of keys and of pretrained operators."""
    settings = dict(stored)
    if isinstance(settings.get("objective"), str):
        settings["monitor"] = settings.pop("objective")
    for key in ("operator", "init"):
        name = _FORMER_OPERATORS.get(stored.get(f"digests.{key}", ""))
        if name and stored[key] == name.rpartition("_")[0]:
            settings[key] = name
    return settings


def operator_in_restart(name: str) -> str:
    """How a saved run refers to an operator. One that has been renamed keeps its first name."""
    return _IN_RESTARTS.get(name, name)


def run_state(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's record of its run. Release 0.1 kept only the identity and the seconds."""
    return {"metrics": {}, "stopped": False, **stored}


def has_fused_adam(checkpoint: Mapping[str, Any]) -> bool:
    """Whether a checkpoint holds the Adam of releases up to 0.3, whose steps held many updates."""
    states = checkpoint.get("optimizer_states") or [{"state": {}}]
    return any("variance" in state for state in states[0]["state"].values())


def is_older_checkpoint(checkpoint: Mapping[str, Any]) -> bool:
    """Whether a release up to 0.3 wrote it, and it holds an optimiser."""
    is_older = "operator._extra_state" not in checkpoint["state_dict"]
    return is_older and bool(checkpoint.get("optimizer_states"))


def upgrade_checkpoint(checkpoint: dict[str, Any], configured: Any) -> None:
    """Fit an older checkpoint to what `configure_optimizers` now returns, in place.

    Those releases left frozen weights out of the optimiser. They ran `adam` and Levenberg-Marquardt
    by manual optimisation, and that Adam had names of its own for its state, and no scheduler.
    """
    if not isinstance(configured, dict):  # a subclass's own, which has not changed
        return
    (stored,), (fresh, *_) = checkpoint["optimizer_states"], configured["optimizer"].param_groups
    group, weights = stored["param_groups"][0], fresh["params"]
    if has_fused_adam(checkpoint):
        names = {"step": "step", "mean": "exp_avg", "variance": "exp_avg_sq"}
        for n, state in stored["state"].items():
            stored["state"][n] = {names[key]: value for key, value in state.items()}
        updates, group = int(stored["state"][0]["step"]), {"params": group["params"]}
        checkpoint["lr_schedulers"] = [{"last_epoch": updates, "_last_lr": [fresh["lr"]]}]
    if len(group["params"]) < len(weights):
        trained = [n for n, weight in enumerate(weights) if weight.requires_grad]
        stored["state"] = {trained[n]: state for n, state in stored["state"].items()}
        group["params"] = list(range(len(weights)))
    stored["param_groups"][0] = fresh | group
    loop = checkpoint["loops"]["fit_loop"]
    if (manual := loop["epoch_loop.manual_optimization.optim_step_progress"])["total"]["completed"]:
        loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"] = manual
