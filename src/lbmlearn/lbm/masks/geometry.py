"""From a mask's file to the body and the walls of a run, with a word on each step between."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy import ndimage

from lbmlearn.errors import InputError
from lbmlearn.lbm.masks import regions, scaling
from lbmlearn.lbm.masks.reading import read
from lbmlearn.lbm.masks.regions import Box

_MUCH_FILLED = 0.1  # of the grid
_STRAY = 0.1  # of the body's cells: more specks than this are its grain, as in a porous medium
_NEARLY_ALL = 0.9  # of the channel's length
_MOSTLY_SOLID = 0.8  # of the grid
_CHOOSE = "flow.body=[x0,y0,x1,y1] takes the solid in that box as the body"


@dataclass(frozen=True)
class Geometry:
    """The `solid` cells `(nx, ny)`, and the `body` among them. The others are wall.

    `changes` are the cells, by name, that are not as they were drawn. Places in the notes and the
    warnings are those of the mask as drawn.
    """

    solid: np.ndarray
    body: np.ndarray
    changes: dict[str, np.ndarray]
    notes: list[str]
    warnings: list[str]

    @classmethod
    def read(
        cls,
        path: Path,
        invert: bool = False,
        threshold: float | None = None,
        box: Box | None = None,
    ) -> Self:
        """The geometry in a mask's file, with a cell to a pixel. The body is the solid in `box`, or
        else `body_of` it."""
        reading = read(path, invert, threshold)
        swap = f"flow.invert={str(not invert).lower()} swaps solid and fluid"
        solid = regions.sealed(reading.solid, f"{reading.rule} {swap}")
        body = regions.body_of(solid) if box is None else regions.inside(solid, box)
        if not body.any():
            raise InputError(
                f"flow.body={_written(box or ())} holds no solid cell. It is [x0,y0,x1,y1], with "
                f"y from the bottom, and the solid lies in {_place(solid)}"
            )
        filled, walls = solid & ~reading.solid, solid & ~body
        notes = [reading.rule, f"Body: {_described(body)}, {regions.rows(body)} rows high."]
        drawn = f", and {_described(walls)}" if walls.any() else ""
        notes.append(f"Wall: the top and the bottom{drawn}. {_CHOOSE}.")
        if filled.any():
            notes.append(f"Filled, in pockets and between corners: {_share(filled)}.")
        doubts = _filling_warnings(reading.solid, filled)
        if box is None and not doubts:
            doubts = _body_warnings(solid, body)
        return cls(solid, body, {"filled": filled}, notes, reading.warnings + doubts)

    @property
    def height(self) -> int:
        """How many rows the body blocks."""
        return regions.rows(self.body)

    def scaled(self, shape: tuple[int, ...]) -> Self:
        """The geometry on a grid of `shape`, where no fin or plate is thinner than a cell."""
        if shape == self.solid.shape:
            return self
        cure = f"Raise flow.size: the mask is drawn at {self.height}"
        kept = scaling.thin_parts(self.solid, shape)
        solid = regions.sealed(scaling.resampled(self.solid, shape) | kept, cure)
        body = solid & self._nearer_the_body(shape)
        if not body.any():
            raise InputError(f"nothing is left of the body. {cure}")
        closed = scaling.closed_gaps(self.solid, solid)
        lost = scaling.lost_pieces(self.solid, solid)

        grids = (" x ".join(map(str, grid)) for grid in (self.solid.shape, shape))
        notes = ["The mask is scaled from {} cells to {}, by flow.size.".format(*grids)]
        if kept.any():
            where = _place(scaling.resampled(kept, self.solid.shape))
            notes.append(f"Parts thinner than a cell, in {where}, are kept one cell thick.")
        warnings = [
            f"scaling {what} in {_place(cells)}. {cure}"
            for what, cells in (("closes a slit", closed), ("drops small pieces", lost))
            if cells.any()
        ]
        changes = {name: scaling.resampled(cells, shape) for name, cells in self.changes.items()}
        changes["thin, and kept"] = kept
        changes["closed by scaling"] = solid & (scaling.cover(closed, shape) > 0)
        changes["dropped by scaling"] = scaling.cover(lost, shape) > 0
        notes, warnings = self.notes + notes, self.warnings + warnings
        return replace(
            self, solid=solid, body=body, changes=changes, notes=notes, warnings=warnings
        )

    def _nearer_the_body(self, shape: tuple[int, ...]) -> np.ndarray:
        """The cells of another grid that hold more body than wall, or whose nearest solid does."""
        body, wall = (scaling.cover(cells, shape) for cells in (self.body, self.solid & ~self.body))
        nearest = ndimage.distance_transform_edt(
            body + wall == 0, return_distances=False, return_indices=True
        )
        return np.asarray((body > wall)[tuple(nearest)])


def _filling_warnings(drawn: np.ndarray, filled: np.ndarray) -> list[str]:
    """Warn if what was filled looks like a frame, which is large or holds other shapes."""
    shapes = regions.pieces(drawn & ~regions.specks(drawn))[1]
    swallowed = shapes > regions.pieces(drawn | filled)[1]
    if filled.mean() < _MUCH_FILLED and not (swallowed and filled.sum() > drawn.sum()):
        return []
    return [
        f"{_share(filled)}, are enclosed by solid and were filled, in {_place(filled)}. If that "
        "is the frame of a plot, save the picture without axes and margins"
    ]


def _body_warnings(solid: np.ndarray, body: np.ndarray) -> list[str]:
    """The doubts about a body that the user did not choose."""
    if solid.mean() > _MOSTLY_SOLID:
        return [
            f"{solid.mean():.0%} of the mask is solid. If that is meant as the fluid, change "
            f"flow.invert. Otherwise, {_CHOOSE}"
        ]
    specks, bumps, warnings = regions.specks(solid), regions.bumps(solid) & ~body, []
    if (specks & ~body).any():
        warnings.append(f"specks in {_place(specks & ~body)} are taken as wall, not as the body")
    if (strays := _strays(body)).any():
        warnings.append(f"specks in {_place(strays)} count towards the body, its forces and size")
    if bumps.sum() > body.sum():
        warnings.append(
            f"what stands out from the walls in {_place(bumps)} is larger than the body, and is "
            "taken as wall: the drag and the lift leave it out"
        )
    lengths = (x.stop - x.start for x, _ in ndimage.find_objects(regions.pieces(body)[0]))
    if max(lengths) > _NEARLY_ALL * len(body):
        warnings.append("the body runs nearly from inlet to outlet, and so may hold a wall")
    return [f"{warning}. {_CHOOSE}" for warning in warnings]


def _strays(body: np.ndarray) -> np.ndarray:
    """The body's tiny pieces, if they are a small part of it and lie apart from the rest."""
    tiny = regions.specks(body) | regions.crumbs(body)
    if tiny.sum() >= _STRAY * body.sum():
        return np.zeros_like(body)
    rest = body & ~tiny
    return tiny & ~(regions.inside(tiny, regions.box_around(rest)) & rest.any(0))


def _described(cells: np.ndarray) -> str:
    count = regions.pieces(cells)[1]
    several = f" in {count:,} pieces" if count > 1 else ""
    return f"{cells.sum():,} cells{several} within {_place(cells)}"


def _share(cells: np.ndarray) -> str:
    return f"{cells.sum():,} cells, {cells.mean():.1%} of the mask"


def _place(cells: np.ndarray) -> str:
    return _written(regions.box_around(cells))


def _written(box: tuple[int, ...]) -> str:
    """A box as it is typed on the command line."""
    return f"[{','.join(map(str, box))}]"
