"""The moments that `network=relaxation` reads. Only the third are taken in the fluid's frame.

`lbm.moments.central` has the true central moments.
"""

import itertools

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.lbm.moments.projectors import projectors

GROUPS = ("normal", "tangential", "bulk", "third", "higher")
"""The groups of moments that no symmetry of the lattice mixes."""
SHEAR = 2
"""The number of the first groups that make up the shear stress."""


class ComovingMoments(nn.Module):
    """Hermite moments of `f - f_eq`, orthonormal under the weights, for a density of 1.

    The equilibrium is the Maxwellian to fourth order in the velocity, and the third moments leave
    out the stress that the flow merely carries along. Relaxing them slowly is then as stable in a
    moving fluid as in one at rest.
    """

    speeds: Tensor
    weights: Tensor
    second: Tensor
    third: Tensor
    higher: Tensor
    analysis: Tensor
    synthesis: Tensor
    groups: Tensor
    """Which of `GROUPS` each moment belongs to, as zeros and ones, `(moments, 5)`."""

    def __init__(self, lattice: Lattice) -> None:
        super().__init__()
        onto, root = projectors(lattice), lattice.w.sqrt()
        products = torch.stack([a * b for a, b in itertools.combinations(lattice.c.T, 2)], -1)
        onto["tangential"] = products @ (lattice.w[:, None] * products).T / CS2**2
        onto["normal"] = onto["shear"] - onto["tangential"]

        # With its own eigenvalue for each group, one symmetric matrix yields all the bases.
        labelled = sum(label * onto[name] for label, name in enumerate(GROUPS, 1))
        labels, basis = torch.linalg.eigh(root[:, None] * labelled / root)
        labels, basis = labels[1 + lattice.d :].round().long(), basis[:, 1 + lattice.d :]
        buffers = {
            "speeds": lattice.c @ lattice.c.T / CS2,
            "weights": lattice.w,
            "second": onto["shear"] + onto["bulk"],
            "third": onto["third"],
            "higher": onto["higher"],
            "analysis": basis / root[:, None],
            "synthesis": basis.T * root,
            "groups": nn.functional.one_hot(labels - 1, len(GROUPS)).double(),
        }
        for name, value in buffers.items():
            self.register_buffer(name, value, persistent=False)

    def split(self, phi: Tensor) -> tuple[Tensor, Tensor]:
        """The moments of `phi`, and the flow `along` each velocity, `c . u / cs^2`.

        Times that, a Hermite term gains the next order: this is the change of frame.
        """
        along = phi @ self.speeds
        second = along.square() @ (self.weights[:, None] * self.second / 2)
        third = (second * along) @ (self.third / 3)
        neq = phi - second - third - (third * along) @ (self.higher / 4)
        return (neq - self._carried(neq, along)) @ self.analysis, along

    def join(self, moments: Tensor, along: Tensor) -> Tensor:
        """The populations, without mass or momentum, that have these moments."""
        at_rest = moments @ self.synthesis
        return at_rest + self._carried(at_rest, along)

    def _carried(self, neq: Tensor, along: Tensor) -> Tensor:
        return (neq @ self.second * along) @ self.third
