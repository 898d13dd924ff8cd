"""A run on disk, from which it goes on bit for bit."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.lib import format as npy

from lbmlearn.errors import InputError
from lbmlearn.files import atomic
from lbmlearn.lbm.field import Field, Precision, Slabs, planes_of
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import Rollout

POPULATIONS = "populations.npz"
_ARRAYS = {"float64": "f", "float32": "f_minus_w"}
_FORMAT_VERSIONS = {"float64": 1, "float32": 2}  # the oldest that can hold each


def describe_physics(collision: object, scales: Scales, options: Mapping[str, Any]) -> str:
    """The `physics` of a saved run: its collision, its scales and its flow's `options`."""
    return json.dumps([collision, vars(scales), options], sort_keys=True)


class SavedField(Field):
    """The populations in the file of a run at `step`, which are read when they are needed."""

    def __init__(self, path: Path, lattice: Lattice, step: int) -> None:
        self._path, self._step = path, step
        with self._opened() as (dtype, shape, _):
            super().__init__(lattice, shape[:-1], dtype)
        self.q = shape[-1]

    def stored(self) -> Slabs:
        with self._opened() as (dtype, shape, stream):
            for planes in planes_of(self.shape):
                slab = np.empty((planes.stop - planes.start, *shape[1:]), dtype)
                if stream.readinto(slab.data.cast("B")) < slab.nbytes:
                    raise EOFError("the populations are cut off")
                yield planes, torch.from_numpy(slab)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Precision, tuple[int, ...], Any]]:
        with _reading(self._path) as stored:
            if stored["step"] != self._step:
                raise InputError(f"{self._path} no longer holds step {self._step}")
            dtype: Precision = "float32" if _ARRAYS["float32"] in stored else "float64"
            with stored.zip.open(f"{_ARRAYS[dtype]}.npy") as stream:
                npy.read_magic(stream)
                shape, column_major, kind = npy.read_array_header_1_0(stream)
                if column_major or kind != dtype:
                    raise ValueError(f"the populations are not {dtype} in row-major order")
                yield dtype, shape, stream


def save_run(path: Path, flow: Flow, run: Rollout, physics: str) -> Rollout:
    """Returns the same run with its field in the file. `physics` is all that the run depends on."""
    field = run.field
    about = {"format_version": _FORMAT_VERSIONS[field.dtype], "flow": flow.name, "physics": physics}
    about |= {"names": list(run.series), "change": run.change}
    tensors = {"fluid": flow.fluid, "times": run.times, "checked": run.checked}
    tensors |= {"spectra": run.spectra}
    tensors |= {f"series_{n}": values for n, values in enumerate(run.series.values())}
    arrays = {key: value.numpy(force=True) for key, value in tensors.items() if value is not None}
    with atomic(path) as scratch:
        np.savez(scratch, about=json.dumps(about), step=run.steps, **arrays)  # type: ignore[arg-type]
        _append(scratch, field)
    return replace(run, field=SavedField(path, flow.lattice, run.steps))


def _append(path: Path, field: Field) -> None:
    """Add the populations to an `.npz` file, a slab at a time."""
    name, shape = f"{_ARRAYS[field.dtype]}.npy", (*field.shape, field.lattice.q)
    header = {"descr": np.dtype(field.dtype).str, "fortran_order": False, "shape": shape}
    with zipfile.ZipFile(path, "a") as archive, archive.open(name, "w", force_zip64=True) as stream:
        npy.write_array_header_1_0(stream, header)
        for _, slab in field.stored():
            stream.write(slab.contiguous().numpy().data.cast("B"))


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        with np.load(path) as stored:
            yield stored
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged, or is no saved run ({error})") from None


def load_run(path: Path, flow: Flow, physics: str) -> Rollout:
    """The saved run. Under other `physics`, only its populations and its clock carry over."""
    with _reading(path) as stored:
        about, step = json.loads(str(stored["about"])), int(stored["step"])
        if about["format_version"] > max(_FORMAT_VERSIONS.values()):
            raise InputError(f"{path} was written by a newer lbmlearn")
        small = stored.keys() - {"about", *_ARRAYS.values()}
        saved = {key: torch.from_numpy(stored[key]) for key in small}
        series = {name: saved[f"series_{n}"] for n, name in enumerate(about["names"])}
        times, fluid, spectra = saved["times"], saved["fluid"], saved.get("spectra")
        if damaged := stored.zip.testzip():
            raise ValueError(f"{damaged} has the wrong checksum")

    field = SavedField(path, flow.lattice, step)
    shape = (*field.shape, field.q)
    if (about["flow"], shape) != (flow.name, (*flow.shape, flow.lattice.q)):
        raise InputError(
            f"{path} holds flow={about['flow']} with populations of shape {shape}, and "
            f"this run is flow={flow.name} with {(*flow.shape, flow.lattice.q)}"
        )
    if not torch.equal(fluid, flow.fluid):
        raise InputError(f"{path} holds a flow with other solid cells")
    if changes := _changes(about["physics"], physics):
        _require_effect(changes, flow, path)
        return Rollout.begin(field, step)
    if step < flow.steps and len(times) > 1 and times[-1] % flow.interval:
        # The run was observed because it stopped, which an unbroken one would not have done.
        times, series = times[:-1], {name: values[:-1] for name, values in series.items()}
        spectra = None if spectra is None else spectra[:-1]
    run = Rollout(field, step, False, False, times, series, saved.get("checked"), about["change"])
    return replace(run, converged=run.has_settled(flow), spectra=spectra)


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
