"""A run on disk, from which it goes on bit for bit."""

import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lbmlearn.errors import InputError
from lbmlearn.files import atomic
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import Rollout

POPULATIONS = "populations.npz"
_FORMAT_VERSION = 1


def describe_physics(collision: object, scales: Scales, options: Mapping[str, Any]) -> str:
    """The `physics` of a saved run: its collision, its scales and its flow's `options`."""
    return json.dumps([collision, vars(scales), options], sort_keys=True)


def save_run(path: Path, flow: Flow, run: Rollout, physics: str) -> None:
    """`physics` describes all that the run depends on."""
    about = {"format_version": _FORMAT_VERSION, "flow": flow.name, "physics": physics}
    about |= {"names": list(run.series), "change": run.change}
    tensors = {"f": run.f, "fluid": flow.fluid, "times": run.times, "checked": run.checked}
    tensors |= {f"series_{n}": values for n, values in enumerate(run.series.values())}
    arrays = {key: value.numpy(force=True) for key, value in tensors.items() if value is not None}
    with atomic(path) as scratch:
        np.savez(scratch, about=json.dumps(about), step=run.steps, **arrays)  # type: ignore[arg-type]


def load_run(path: Path, flow: Flow, physics: str) -> Rollout:
    """The saved run. Under other `physics`, only its populations and its clock carry over."""
    try:
        with np.load(path) as stored:
            about, step = json.loads(str(stored["about"])), int(stored["step"])
            if about["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{path} was written by a newer lbmlearn")
            saved = {key: torch.from_numpy(stored[key]) for key in stored.keys() - {"about"}}
            series = {name: saved[f"series_{n}"] for n, name in enumerate(about["names"])}
            f, times, fluid = saved["f"], saved["times"], saved["fluid"]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged, or is no saved run ({error})") from None

    if (about["flow"], f.shape) != (flow.name, (*flow.shape, flow.lattice.q)):
        raise InputError(
            f"{path} holds flow={about['flow']} with populations of shape {tuple(f.shape)}, and "
            f"this run is flow={flow.name} with {(*flow.shape, flow.lattice.q)}"
        )
    if not torch.equal(fluid, flow.fluid):
        raise InputError(f"{path} holds a flow with other solid cells")
    if changes := _changes(about["physics"], physics):
        _require_effect(changes, flow, path)
        return Rollout.begin(flow, f, step)
    if step < flow.steps and len(times) > 1 and times[-1] % flow.interval:
        # The run was observed because it stopped, which an unbroken one would not have done.
        times, series = times[:-1], {name: values[:-1] for name, values in series.items()}
    run = Rollout(f, step, False, False, times, series, saved.get("checked"), about["change"])
    return replace(run, converged=flow.tolerance is not None and run.change < flow.tolerance)


def _changes(before: str, now: str) -> dict[str, tuple[Any, Any]]:
    """The settings in which two descriptions differ, each with its old value and its new one."""
    old, new = _settings(before), _settings(now)
    pairs = {key: (old.get(key), new.get(key)) for key in old | new}
    return {key: (was, given) for key, (was, given) in pairs.items() if was != given}


def _settings(physics: str) -> dict[str, Any]:
    """An option that is not named has its default, so that a new option changes no stored run."""
    try:
        collision, scales, options = json.loads(physics)
        named = {f"flow.{k}": v for k, v in (FLOWS.defaults(options["name"]) | options).items()}
        return {"collision": collision, "tau": scales["tau"], "flow.speed": scales["speed"]} | named
    except (ValueError, TypeError, KeyError):  # a script's own description
        return {"physics": physics}


def _require_effect(changes: Mapping[str, tuple[Any, Any]], flow: Flow, path: Path) -> None:
    for key, (was, given) in changes.items():
        rounding = isinstance(was, float) and isinstance(given, float) and math.isclose(was, given)
        group, _, setting = key.partition(".")
        if group == "flow" and not rounding and flow.only_sets_the_start(setting):
            raise InputError(
                f"{key}={json.dumps(given)} would have no effect: it only shapes the field at "
                f"step 0, and {path} grew from {key}={json.dumps(was)}. Keep that value, or "
                "begin a new run without start="
            )
