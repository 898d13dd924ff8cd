"""Learned operators inside lbmpy, against lbmpy's own BGK at the same tau, on one thread."""

from collections.abc import Iterator

import lbmlearn
from benchmarks.speed import peers
from benchmarks.speed.rollouts import TAU, grid, mlups, vortex
from lbmlearn.analysis.tables import Row

_SUBJECTS = (("bgk_any_tau", TAU, 256), ("bgk_d3q19", None, 32), ("bgk_d3q27", None, 32))


def inside_lbmpy() -> Iterator[Row]:
    """Both run in the periodic scenario of lbmpy, in the faster of its plain and SIMD code."""
    import lbmpy

    from lbmlearn.export.lbmpy import collision_rule

    for name, tau, size in _SUBJECTS:
        operator = lbmlearn.load(name, tau)
        flow = vortex(size, operator.lattice)
        config = lbmpy.LBMConfig(
            stencil=lbmpy.LBStencil(operator.lattice.name.upper()),
            relaxation_rate=1 / operator.tau,
            compressible=True,
        )
        rivals = (
            peers.lbmpy_steps(flow, config, 1, vectorise, collision_rule=rule)
            for rule in (collision_rule(operator, config), None)
            for vectorise in (False, True)
        )
        speeds = mlups(flow, *rivals)
        learned, own = max(speeds[:2]), max(speeds[2:])
        yield {
            "Operator": name,
            "Grid": grid(flow),
            "MLUPS inside lbmpy": learned,
            "lbmpy's BGK": own,
            "Ratio": learned / own,
        }
