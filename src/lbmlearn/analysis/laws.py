"""How far a collision is from the paper's properties P1 to P4."""

import torch
from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.images import inverses, turn_grid

_PROPERTIES = {"scale": "P1", "symmetry": "P2", "mass": "P3", "momentum": "P3", "positivity": "P4"}


@torch.no_grad()
def equivariance_defects(collision: Collision, f: Tensor, tau: Tensor | None = None) -> Tensor:
    """`|sigma collision(f) - collision(sigma f)|` for each sigma of the group, `(g, ..., q)`."""
    post = collision(f, tau)
    return torch.stack(
        [
            (_image(collision, post, k) - collision(_image(collision, f, k), tau)).abs()
            for k in range(len(collision.lattice.group))
        ]
    )


def _image(collision: Collision, f: Tensor, k: int) -> Tensor:
    """`f` under the k-th symmetry: each cell and, if the collision has a reach, the grid."""
    lattice = collision.lattice
    if collision.reach:
        planes = f.movedim(-1, 0)
        f = turn_grid(lattice, planes, inverses(lattice)[k]).movedim(0, -1)
    return f[..., lattice.group[k]]


@torch.no_grad()
def violations(collision: Collision, f: Tensor, tau: Tensor | None = None) -> dict[str, float]:
    """The largest violation of each law on the states `f`, relative to the density."""
    post, rho = collision(f, tau), f.sum(-1, keepdim=True)
    mass, momentum = collision.lattice.moments(post - f)
    defects = {
        "scale": torch.stack([collision(k * f, tau) / k - post for k in (0.37, 2.9)]),
        "symmetry": equivariance_defects(collision, f, tau),
        "mass": mass,
        "momentum": momentum,
        "positivity": post.clamp_max(0),
    }
    return {law: (defect / rho).abs().max().item() for law, defect in defects.items()}


def law_metrics(collision: Collision, f: Tensor, tau: Tensor | None = None) -> dict[str, float]:
    """The violations under the paper's numbers, as in `P2_symmetry`."""
    return {f"{_PROPERTIES[law]}_{law}": x for law, x in violations(collision, f, tau).items()}
