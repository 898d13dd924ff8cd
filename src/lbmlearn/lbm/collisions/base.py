"""The base class of every collision, and the registry of the classical ones."""

from collections.abc import Callable
from typing import Self

from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.block import with_halo
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.lbm.surroundings import Drive, Surroundings
from lbmlearn.registry import Registry

Collide = Callable[[Tensor], Tensor]


class Collision(Scheme):
    """A collision that knows its lattice and its relaxation time.

    A subclass writes `collide(f, tau)`, from pre-collision populations `(..., q)` to post-collision
    ones. There `tau` is a number or `(..., 1)`.

    Args:
        lattice: Its velocities and weights.
        tau: The relaxation time, above 1/2.
    """

    reach: float = 0
    """How many cells away it reads. Above 0 it maps whole periodic fields `(..., *shape, q)`, and a
    subclass of reach 1 writes `collide_block` in place of `collide`."""
    reads_ghosts = False
    """Whether a collision with a `reach` reads ghost velocities across a boundary. If not, a cell
    beside one sees its own velocity all around."""
    clearance = 0
    """The distance from a driven flow's boundaries within which cells collide classically. They get
    `block.PLAIN` as their velocity's first component, which trips a closure's guard."""
    has_wall_term = False
    """Whether it adds a `wall_term` in the cells beside a boundary."""

    def forward(self, f: Tensor, tau: Tensor | float | None = None) -> Tensor:
        """The post-collision populations `(..., q)` of the pre-collision ones `f`. `tau` is by
        default the module's own, or else a number, or `(..., 1)` with one for each cell."""
        if f.shape[-1:] != (self.lattice.q,):
            raise ValueError(
                f"expected populations of shape (..., {self.lattice.q}), got {tuple(f.shape)}"
            )
        return self.collide(f, self.tau if tau is None else tau)

    def for_image(self, number: int) -> Self:
        """This collision or, if it averages over the images of a field, a twin that takes one."""
        return self

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        if not self.reach:
            raise NotImplementedError
        if f.ndim <= self.lattice.d:
            raise InputError(
                f"this collision reads neighbouring cells, so it needs whole {self.lattice.d}D "
                f"fields (..., *shape, {self.lattice.q}), not single cells {tuple(f.shape)}"
            )
        return self.collide_field(f, Surroundings(), tau)

    def collide_field(
        self, f: Tensor, surroundings: Surroundings, tau: Tensor | float, drive: Drive = 1.0
    ) -> Tensor:
        """Collide whole fields `(..., *shape, q)` that have these boundaries."""
        if not self.reach:
            return self(f, tau)
        u = self.lattice.velocity(f)
        post = self.collide_surveyed(f, self.survey(f, u, surroundings, drive), tau)
        return post + self.at_walls(u, surroundings, tau, drive) if surroundings.walls else post

    def at_walls(
        self, u: Tensor, surroundings: Surroundings, tau: Tensor | float, drive: Drive
    ) -> Tensor:
        """What the `wall_term` adds to the populations of fields with the velocity `u`."""
        assert surroundings.walls
        d, q, walls = self.lattice.d, self.lattice.q, surroundings.walls.to(u)
        halo = with_halo(u, surroundings.ghosts, drive).flatten(-1 - d)
        around = halo[..., walls.sources] * walls.signs
        geometry = walls.geometry.expand(*around.shape[:-2], -1)
        tau = tau.flatten(-1 - d, -2) if isinstance(tau, Tensor) and tau.ndim > d else tau
        terms = self.wall_term(around, geometry, tau).flatten(-2)
        field = u.new_zeros(*u.shape[:-1], q)
        return field.flatten(-1 - d).index_add(-1, walls.targets.flatten(), terms).view_as(field)

    def wall_term(self, around: Tensor, geometry: Tensor, tau: Tensor | float) -> Tensor:
        """The populations `(..., q)` to add for rows of `WallCells`, given their velocities."""
        raise NotImplementedError

    def survey(self, f: Tensor, u: Tensor, surroundings: Surroundings, drive: Drive) -> Tensor:
        """What each cell takes from its neighbours, `(..., *shape, n)`, given the velocity `u`."""
        return surroundings.around(u, drive).flatten(-2) if self.reach else f[..., :0]

    def collide_surveyed(self, f: Tensor, seen: Tensor, tau: Tensor | float) -> Tensor:
        """Collide cells `(..., q)`, each with its own row of a `survey`."""
        if not self.reach:
            return self.collide(f, tau)
        return self.collide_block(f, seen.unflatten(-1, (-1, self.lattice.d)), tau)

    @property
    def reads_blocks(self) -> bool:
        """Whether it reads no more than `collide_block` gives it, as the compiled engine needs."""
        return self.reach <= 1

    def collide_block(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        """The post-collision populations `(..., q)` of cells `f`, whose blocks of neighbours have
        the velocities `around`, `(..., 3^d, d)`. `tau` is a number or `(..., 1)`."""
        return self.collide(f, tau)


COLLISIONS: Registry[Collision] = Registry("collision", __package__)
