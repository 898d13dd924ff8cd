"""Any network on fields as a closure: its halo, its scales and its laws."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.block import eroded
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.images import inverses, turn_grid
from lbmlearn.lbm.surroundings import Drive, Surroundings
from lbmlearn.operators import layers
from lbmlearn.operators.channels import Channels
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.convolutions import measure_reach
from lbmlearn.operators.networks import NETWORKS, Network
from lbmlearn.operators.networks.module import MODULE
from lbmlearn.operators.operator import Calibration


class Gained(Network):
    """The weights of a correction: a `module`, and a `gain` on each output that starts at zero.

    A gain on single outputs would break the symmetry of an equivariant module, so there it is 1.
    """

    gain: Tensor

    def __init__(self, module: nn.Module, outputs: int, name: str) -> None:
        super().__init__()
        self.module, self.name = module, name  # type: ignore[misc]
        self.equivariant = isinstance(module, Network) and module.equivariant  # type: ignore[misc]
        if self.equivariant:
            self.register_buffer("gain", torch.ones(outputs, dtype=torch.float64), persistent=False)
        else:
            self.gain = nn.Parameter(torch.zeros(outputs, dtype=torch.float64))


class CorrectedClosure(Closure):
    """`base(f)`, plus what a network on fields adds to the moments that are not conserved.

    Its `halo` is the number of cells that the network takes off each side of a field. That is also
    its `reach`, unless the network pads by itself: then the reach is infinite.
    """

    network: Gained
    _convolutions: Callable[[], AbstractContextManager[Any]] = nullcontext

    def survey(self, f: Tensor, u: Tensor, surroundings: Surroundings, drive: Drive) -> Tensor:
        """The correction of each moment, over the density."""
        if self.reach == math.inf and (surroundings.ghosts or surroundings.interior is not None):
            raise InputError(
                "the network pads its fields by itself, so it runs on periodic flows only. "
                "Unpadded convolutions get a halo across walls"
            )
        correction = self.correct(self.channels.read(f, u, surroundings, self.halo, drive))
        if (interior := surroundings.interior) is None or not self.halo:
            return correction
        return correction * eroded(interior, self.halo - 1).to(f.device)[..., None]

    def collide_surveyed(self, f: Tensor, seen: Tensor, tau: Tensor | float) -> Tensor:
        added = f.sum(-1, keepdim=True) * (seen @ self.channels.synthesis)
        return self.classical.collide(f, tau) + added

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        if self.reach:
            return super().collide(f, tau)
        cells = f.reshape(-1, *[1] * self.lattice.d, f.shape[-1])
        seen = self.survey(cells, self.lattice.velocity(cells), Surroundings(), 1.0)
        return self.collide_surveyed(f, seen.reshape(*f.shape[:-1], -1), tau)

    def collide_block(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        """Collide cells whose neighbours are the rows of `around`, as `Channels.unpack` takes
        them."""
        if not self.reach:
            return self.collide(f, tau)
        if self.reach > 1:
            raise InputError(f"it has a reach of {self.reach} cells, and a block only 1")
        patches = around.reshape(-1, *[3] * self.lattice.d, around.shape[-1])
        seen = self.correct(self.channels.unpack(patches))
        return self.collide_surveyed(f, seen.reshape(*f.shape[:-1], -1), tau)

    def correct(self, inputs: Tensor) -> Tensor:
        """The network's corrections `(..., *shape, outputs)`, from its inputs with their halo."""
        lattice, channels, design = self.lattice, self.channels, self.card.architecture
        x = inputs.reshape(-1, *inputs.shape[-1 - lattice.d :]).movedim(-1, 1)
        into = channels.turned_inputs / channels.scales(design.input_scale, design.output_scale)
        gains = self.network.gain * (design.output_scale or 1) / len(self._images)

        def of_image(k: int) -> Tensor:
            with self._convolutions():
                y = self.network.module(turn_grid(lattice, _mixed(into[k], x), k))
            back = inverses(lattice)[k]
            return turn_grid(lattice, _mixed(channels.turned_outputs[back] * gains, y), back)

        total = functools.reduce(torch.add, map(of_image, self._images))
        return total.movedim(1, -1).reshape(*inputs.shape[: -1 - lattice.d], *total.shape[2:], -1)

    @property
    def reads_blocks(self) -> bool:
        return not self.reach or (self.reach == 1 and self.channels.names == ("velocity",))

    @property
    def laws(self) -> frozenset[str]:
        symmetric = {"symmetry"} if len(self._images) > 1 or self.network.equivariant else set()
        return frozenset({"scale", "mass", "momentum", *symmetric})

    def control(self, teacher: Collision) -> Collision:
        return self.base()

    def for_image(self, number: int) -> Self:
        """A twin with the same weights that takes one image of the field, and not their mean."""
        twin = copy.copy(self)
        twin._images = [self._images[number % len(self._images)]]
        return twin

    def convolving_with(self, mode: Callable[[], AbstractContextManager[Any]]) -> Self:
        """A twin with the same weights whose network runs within `mode()`."""
        twin = copy.copy(self)
        twin._convolutions = mode
        return twin

    def scales_for(self, calibration: Calibration, speed: float) -> dict[str, float | None]:
        """A coarse grid errs in advection, which goes as the square of the speed."""
        return {"input_scale": speed, "output_scale": speed**2}

    def _build(self, module: nn.Module | None) -> None:
        lattice, design = self.lattice, self.card.architecture
        self.channels = Channels(lattice, design.inputs)
        sizes = {"inputs": self.channels.inputs, "outputs": self.channels.outputs}
        if (name := design.network["name"]) != MODULE:
            given = {"channels": self.channels} if NETWORKS[name].equivariant else sizes
            module = NETWORKS.build(design.network, lattice=lattice, **given)
        elif module is None:
            module = layers.rebuild(design.network)
        self.network = Gained(module.double(), self.channels.outputs, name)
        self.halo, self.reach = measure_reach(module, lattice.d, **sizes)
        self.reads_ghosts = self.reach > 0
        self.classical = _with_fixed_constants(self.base())
        is_averaged = design.symmetry == "group_average" and not self.network.equivariant
        self.images = len(lattice.group) if is_averaged else 1
        self._images: Sequence[int] = range(self.images)


def _mixed(matrix: Tensor, fields: Tensor) -> Tensor:
    """`matrix` times the channels of each cell of `fields`, `(batch, channels, *shape)`."""
    return (matrix.expand(fields.shape[0], -1, -1) @ fields.flatten(2)).unflatten(
        2, fields.shape[2:]
    )


def _with_fixed_constants(collision: Collision) -> Collision:
    """The collision with its rates as buffers, which no file holds and no optimiser sees."""
    for part in collision.modules():
        for name, constant in list(part.named_parameters(recurse=False)):
            delattr(part, name)
            part.register_buffer(name, constant.data, persistent=False)
    return collision
