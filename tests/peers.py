"""lettuce and lbmpy behind one interface. Populations are `(nx, ny, q)` in the peer's order."""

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
    order = "lbmpy"

    def __init__(self, name, tau, size):
        import lbmpy

        options = {
            "trt": {"method": lbmpy.Method.TRT, "relaxation_rate": 1 / tau},
            "mrt": {"method": lbmpy.Method.MRT, "relaxation_rates": [1 / tau, 1.6, 1.2, 1.5]},
            "smagorinsky": {
                "relaxation_rate": 1 / tau,
                "subgrid_scale_model": (lbmpy.SubgridScaleModel.SMAGORINSKY, 0.17),
            },
        }[name]
        stencil = lbmpy.LBStencil(lbmpy.Stencil.D2Q9)
        self.velocities = list(stencil)
        self.kernel = lbmpy.create_lb_function(
            lbm_config=lbmpy.LBMConfig(
                stencil=stencil,
                compressible=True,
                zero_centered=False,
                kernel_type="collide_only",
                **options,
            ),
            lbm_optimisation=lbmpy.LBMOptimisation(field_layout="numpy"),
        )

    def collide(self, f):
        field = np.pad(f.numpy(), ((1, 1), (1, 1), (0, 0)))  # lbmpy skips a ghost layer
        self.kernel(src=field)
        return torch.from_numpy(field[1:-1, 1:-1])

    def run(self, f, steps):
        for _ in range(steps):
            post = self.collide(f)
            f = torch.stack(
                [post[..., i].roll(c, (0, 1)) for i, c in enumerate(self.velocities)], -1
            )
        return f
