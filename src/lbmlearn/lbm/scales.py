"""Size, Reynolds number, speed and tau: three of them give the fourth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import CS2, relaxation_time, viscosity

MIN_SIZE = 4
_MACH_LIMIT = 0.3
_DENSITY_LIMIT, _DENSITY_AIM = 0.05, 0.02


@dataclass(frozen=True)
class Scales:
    """A flow's scales in lattice units, with `reynolds = speed * size / nu`."""

    size: int
    speed: float
    tau: float

    @property
    def nu(self) -> float:
        return viscosity(self.tau)

    @property
    def reynolds(self) -> float:
        return self.speed * self.size / self.nu

    def __str__(self) -> str:
        return (
            f"size {self.size}, Re {self.reynolds:.6g}, tau {self.tau:.6g}, "
            f"speed {self.speed:.6g} (Mach {mach(self.speed):.3g})"
        )


def mach(speed: float) -> float:
    return speed / math.sqrt(CS2)


def mach_warnings(speed: float) -> list[str]:
    """What to say of a flow with this peak speed, whatever its collision."""
    if mach(speed) <= _MACH_LIMIT:
        return []
    return [
        f"the flow reaches Mach {mach(speed):.2f}, and errors of compressibility grow as its "
        f"square. To stay below Mach {_MACH_LIMIT}, lower the speed and raise the size"
    ]


def density_warnings(variation: float, scales: Scales) -> list[str]:
    """What to say of a flow whose density varies by this share of itself."""
    if not variation > _DENSITY_LIMIT:
        return []
    slower = scales.speed * math.sqrt(_DENSITY_AIM / variation)
    return [
        f"the density varies by {variation:.0%} across the flow, so it is not incompressible, and "
        "forces and velocities can be off by as much. At the same Reynolds number that falls as "
        f"the square of the speed: try flow.speed={slower:.2g}, with a lower tau or a larger size"
    ]


def derive_scales(given: Mapping[str, float | None], *defaults: Mapping[str, float]) -> Scales:
    """Complete `given` from `defaults`, in their order, until three scales are known."""
    known = {key: value for key, value in given.items() if value is not None}
    for key, value in (item for mapping in defaults for item in mapping.items()):
        if len(known) < 3:
            known.setdefault(key, value)

    if "tau" not in known:
        known["tau"] = relaxation_time(known["speed"] * known["size"] / known["reynolds"])
    nu = viscosity(known["tau"])
    if "size" not in known:  # a whole number, so the speed gives a little
        known["size"] = round(known["reynolds"] * nu / known.pop("speed"))
    if known["size"] < MIN_SIZE:
        raise InputError(f"flow.size={known['size']:g}: a flow needs at least {MIN_SIZE} cells")
    if "speed" not in known:
        known["speed"] = known["reynolds"] * nu / known["size"]
    scales = Scales(int(known["size"]), known["speed"], known["tau"])

    if not math.isclose(known.get("reynolds", scales.reynolds), scales.reynolds, rel_tol=1e-6):
        needed = relaxation_time(scales.speed * scales.size / known["reynolds"])
        raise InputError(
            f"flow.size={scales.size}, flow.reynolds={known['reynolds']:g} and "
            f"flow.speed={scales.speed:g} need tau={needed:.6g}, but tau is {scales.tau:g}. "
            "Leave one of the three out and it is derived"
        )
    if scales.speed**2 >= CS2:
        raise InputError(
            f"the flow would be supersonic ({scales}). "
            "Raise flow.size, or lower flow.reynolds, flow.speed or tau"
        )
    return scales
