"""What a cached run depends on: the settings, the code and the behaviour of its parts."""

import hashlib
import inspect
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scheme import Scheme

_PROBE_SIZE = 3
_PROBE_TAU = 0.6
_PROBE_TIMES = [3**n for n in range(12)]


def of_flow(flow: Flow) -> list[Any]:
    behaviour = _checksum(flow.initial() - flow.lattice.w)
    drives = [flow.drive(time) for time in _PROBE_TIMES]
    scales = [flow.lattice.name, vars(flow.scales), flow.snapshot_interval]
    return [*scales, *_described(flow), behaviour, of_boundaries(flow), drives]


def of_boundaries(flow: Flow) -> str:
    """A digest that flows share if their grid, their boundaries and their force are the same."""
    digest = hashlib.sha256(repr(flow.shape).encode())
    probe = flow.feedback and flow.feedback(_irregular((_PROBE_SIZE, flow.lattice.d)) / 10)
    digest.update(b"" if probe is None else _checksum(probe).encode())
    for values in (flow.force, *(vars(flow.links).values() if flow.links else ())):
        digest.update(b"-" if values is None else values.numpy().tobytes())
    return digest.hexdigest()


@torch.no_grad()
def of_scheme(scheme: Scheme) -> list[Any]:
    """What identifies a collision or a solver, but for its tau, which the flow sets."""
    lattice = scheme.lattice
    weights = [_checksum(weight) for weight in scheme.state_dict().values()]
    if not isinstance(scheme, Collision):
        return [lattice.name, *_described(scheme), weights]
    shape = (*[_PROBE_SIZE] * lattice.d, lattice.q)
    f = (lattice.w * (1 + _irregular(shape) / 10)).to(next(scheme.buffers(), lattice.w).device)
    return [lattice.name, *_described(scheme), weights, _checksum(scheme.collide(f, _PROBE_TAU))]


def _described(thing: Flow | Scheme) -> list[Any]:
    settings = {
        key: value
        for key, value in vars(thing).items()
        if _is_plain(value) and key not in ("tau", "training")
    }
    return [thing.name, settings, _plugin_sources(type(thing))]


def _is_plain(value: object) -> bool:
    """Whether it is a setting. None is left out, which a cached property may have added."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, bool | int | float | str)


def _plugin_sources(kind: type) -> list[str]:
    """The digests of the class's source files, but for lbmlearn's and torch's own."""
    digests = []
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] not in ("lbmlearn", "torch", "builtins"):
            with suppress(OSError, TypeError):  # a class typed into a notebook has no file
                digests.append(hashlib.sha256(Path(inspect.getfile(base)).read_bytes()).hexdigest())
    return digests


def _checksum(values: Tensor) -> str:
    """A weighted sum, to fewer digits than round-off could change."""
    return f"{(values.cpu() * _irregular(values.shape)).sum().item():.8g}"


def _irregular(shape: tuple[int, ...]) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
