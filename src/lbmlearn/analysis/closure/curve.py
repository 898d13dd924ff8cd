"""A flow's energy over time, measured or published."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lbmlearn.errors import InputError


@dataclass(frozen=True)
class Curve:
    """The mean of `|u|^2 / 2` over time, on a box of side 2 pi and at a speed of 1."""

    time: np.ndarray
    energy: np.ndarray

    @property
    def dissipation(self) -> np.ndarray:
        """The energy lost in unit time, between each two times."""
        return -np.diff(self.energy) / np.diff(self.time)

    def at(self, time: np.ndarray) -> "Curve":
        return Curve(time, np.interp(time, self.time, self.energy))


def read_curve(path: Path) -> Curve:
    """The energy curve in a CSV file with the columns `time` and `energy`."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [(float(row["time"]), float(row["energy"])) for row in csv.DictReader(file)]
    except OSError as error:
        raise InputError(f"curve_file={path}: {error.strerror}") from None
    except (KeyError, ValueError, TypeError, csv.Error) as error:
        raise InputError(
            f"curve_file={path} must be a CSV file of numbers, with commas, under the headings "
            f"time and energy ({type(error).__name__}: {error})"
        ) from None
    time, energy = np.array(rows).reshape(-1, 2).T
    if len(time) < 2 or not (np.isfinite(energy).all() and (np.diff(time) > 0).all()):
        raise InputError(f"curve_file={path} needs finite energies at two or more rising times")
    return Curve(time, energy)
