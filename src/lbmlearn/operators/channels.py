"""The channels of a network on fields: what goes in, what comes out, and how each of them turns."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.lbm.surroundings import Drive, Surroundings
from lbmlearn.operators.card import InputName


class Channels(nn.Module):
    """A field network's channels. The inputs are the fields `names`, side by side. The outputs are
    the Hermite moments that are not conserved, each in the norm of the lattice's weights over that
    of the shear stress."""

    analysis: Tensor
    synthesis: Tensor
    """`populations = outputs @ synthesis`."""
    turned_inputs: Tensor
    turned_outputs: Tensor
    """For each element of the group, the matrix that turns a column of channels."""
    equilibria: Tensor
    velocities: Tensor
    kinds: Tensor

    def __init__(self, lattice: Lattice, names: Sequence[InputName]) -> None:
        super().__init__()
        self.names, self.d, basis = tuple(names), lattice.d, hermite_basis(lattice)
        norms = (lattice.w @ basis.analysis.square()).sqrt()[1 + lattice.d :] / CS2
        analysis = basis.analysis[:, 1 + lattice.d :] / norms
        synthesis = basis.synthesis[1 + lattice.d :] * norms[:, None]
        moments = torch.stack([synthesis @ analysis[order] for order in lattice.group]).mT
        ones = torch.ones_like(moments[:, :1, :1])
        turns = {"velocity": lattice.turns.mT, "moments": moments, "solid": ones}
        blocks = zip(*(turns[name] for name in names), strict=True)
        kinds = [list(turns).index(name) for name in names for _ in turns[name][0]]
        self.inputs, self.outputs = len(kinds), len(synthesis)
        buffers = {
            "analysis": analysis,
            "synthesis": synthesis,
            "turned_inputs": torch.stack([torch.block_diag(*each) for each in blocks]),
            "turned_outputs": moments,
            "equilibria": (lattice.w * lattice.hermite2.flatten(1).T / (2 * CS2**2)) @ analysis,
            "velocities": lattice.c,
            "kinds": torch.eye(len(turns), dtype=torch.float64)[:, kinds],
        }
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer.clone(), persistent=False)

    @property
    def derivatives(self) -> Tensor:
        """For each input, how often it counts as differentiated: the velocity not, a moment once,
        as the stress is, and `solid`, which is zero in the bulk, twice."""
        return self.kinds.argmax(0)

    def scales(self, speed: float | None, stress: float | None) -> Tensor:
        """The size of each input, from those of a velocity and of a moment."""
        return (speed or 1) * self.kinds[0] + (stress or 1) * self.kinds[1] + self.kinds[2]

    def read(
        self, f: Tensor, u: Tensor, surroundings: Surroundings, halo: int, drive: Drive
    ) -> Tensor:
        """The inputs of the fields `f` with the velocity `u`, with `halo` more cells each side."""
        fields = {
            "velocity": lambda: surroundings.velocity_with_halo(u, halo, drive),
            "moments": lambda: surroundings.with_halo(self._moments(f, u), halo, self.d),
            "solid": lambda: 1 - surroundings.with_halo(torch.ones_like(u[..., :1]), halo, self.d),
        }
        first, *others = (fields[name]() for name in self.names)
        return torch.cat([first, *others], -1) if others else first

    @property
    def columns(self) -> dict[str, int]:
        """What another solver gives of each neighbour, in order, with the count of numbers."""
        wanted = {"velocity": True, "populations": "moments" in self.names}
        counts = {"velocity": self.d, "populations": len(self.analysis), "solid": 1}
        return {name: n for name, n in counts.items() if wanted.get(name, name in self.names)}

    def unpack(self, cells: Tensor) -> Tensor:
        """The inputs of cells that are given by their `columns`."""
        given = dict(zip(self.columns, cells.split(list(self.columns.values()), -1), strict=True))
        if (f := given.get("populations")) is not None:
            given["moments"] = self._moments(f, f @ self.velocities / f.sum(-1, keepdim=True))
        return torch.cat([given[name] for name in self.names], -1)

    def converted(self, cells: Tensor, convert: Callable[[Tensor], Tensor]) -> Tensor:
        """Cells that are given by their `columns`, with `convert` applied to their populations."""
        given = zip(self.columns, cells.split(list(self.columns.values()), -1), strict=True)
        return torch.cat([convert(x) if name == "populations" else x for name, x in given], -1)

    def _moments(self, f: Tensor, u: Tensor) -> Tensor:
        """The moments of `f` less those of its equilibrium, over the density."""
        flux = (u[..., :, None] * u[..., None, :]).flatten(-2)
        return f @ self.analysis / f.sum(-1, keepdim=True) - flux @ self.equilibria
