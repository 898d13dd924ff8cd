"""lettuce and lbmpy behind one interface. Populations are `(*shape, q)` in the peer's order."""

import lettuce
import numpy as np
import torch


class Lettuce:
    order = "lettuce"

    def __init__(self, name, tau, size, stencil=lettuce.D2Q9, dtype=torch.float64):
        context = lettuce.Context("cpu", dtype, use_native=False)
        speed = 0.02
        self.flow = lettuce.TaylorGreenVortex(context, size, 1.0, speed * 3**0.5, stencil=stencil())
        self.flow.units.reynolds_number *= (self.flow.units.relaxation_parameter_lu - 0.5) / (
            tau - 0.5
        )
        self.velocities = self.flow.stencil.e
        self.collision = {
            "bgk": lambda: lettuce.BGKCollision(tau),
            "trt": lambda: lettuce.TRTCollision(tau, 0.5 + 3 / 16 / (tau - 0.5)),
            "regularized": lettuce.RegularizedCollision,
            "kbc": lettuce.KBCCollision,
        }[name]()

    def collide(self, f):
        self.flow.f = f.movedim(-1, 0)
        return self.collision(self.flow).movedim(0, -1)

    def run(self, f, steps):
        self.flow.f = f.movedim(-1, 0).clone()
        lettuce.Simulation(self.flow, self.collision, [])(steps)
        return self.flow.f.movedim(0, -1)


class Lbmpy:
    """Its equations, run by NumPy, which spares the seconds that compiling them takes."""

    order = "lbmpy"

    def __init__(self, name, tau, size, lattice="d2q9"):
        import lbmpy
        import sympy
        from lbmpy.methods.default_moment_sets import cascaded_moment_sets_literature
        from lbmpy.moments import MOMENT_SYMBOLS, get_order, is_bulk_moment

        stencil = lbmpy.LBStencil(lattice.upper())

        def rate(moment):
            second = 1.6 if is_bulk_moment(moment, stencil.D) else 1 / tau
            return {0: 0, 1: 0, 2: second, 3: 1.2}.get(get_order(moment), 1.5)

        groups = cascaded_moment_sets_literature(stencil)
        squares = {x**2: x**2 - sympy.Rational(1, 3) for x in MOMENT_SYMBOLS}
        hermite = [[m.subs(squares).expand() if get_order(m) > 3 else m for m in g] for g in groups]
        by_order = {"relaxation_rates": [rate(moment) for group in groups for moment in group]}
        options = {
            "trt": {"method": lbmpy.Method.TRT, "relaxation_rate": 1 / tau},
            "mrt": {"method": lbmpy.Method.MRT, "relaxation_rates": [1 / tau, 1.6, 1.2, 1.5]},
            "central_mrt": {"method": lbmpy.Method.CENTRAL_MOMENT, "equilibrium_order": 6}
            | {"nested_moments": hermite, **by_order},
            "cumulant": {"method": lbmpy.Method.CUMULANT} | by_order,
            "smagorinsky": {
                "relaxation_rate": 1 / tau,
                "subgrid_scale_model": (lbmpy.SubgridScaleModel.SMAGORINSKY, 0.17),
            },
        }[name]
        self.velocities = list(stencil)
        rule = lbmpy.create_lb_collision_rule(
            lbm_config=lbmpy.LBMConfig(stencil, compressible=True, zero_centered=False, **options),
            lbm_optimisation=lbmpy.LBMOptimisation(simplification=False),
        )
        steps = [(step.lhs, step.rhs) for step in rule.all_assignments]
        pre, post = rule.method.pre_collision_pdf_symbols, rule.method.post_collision_pdf_symbols
        self.equations = sympy.lambdify(pre, post, "numpy", cse=lambda result: (steps, result))

    def collide(self, f):
        return torch.from_numpy(np.stack(self.equations(*f.movedim(-1, 0).numpy()), -1))

    def run(self, f, steps):
        for _ in range(steps):
            post = self.collide(f)
            f = torch.stack(
                [post[..., i].roll(c, (0, 1)) for i, c in enumerate(self.velocities)], -1
            )
        return f
