import torch

from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.collisions.trt import TRT
from lbmlearn.lbm.defect import DefectStepper
from lbmlearn.lbm.flows import build_flow
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.solver import rollout

CAVITY = build_flow(
    {"name": "cavity", "size": 12, "speed": 0.05, "reynolds": 6, "tolerance": 1e-7}, D2Q9
)
CHEAP = BGK(D2Q9, 0.8)


def corrected(costly):
    return DefectStepper(make_stepper(CAVITY, CHEAP), make_stepper(CAVITY, costly, "torch"))


def test_defect_correction_finds_the_costly_collisions_steady_state_in_few_of_its_steps():
    other, calls = TRT(D2Q9, 0.82), []
    found = rollout(CAVITY, corrected(lambda f: calls.append(1) or other(f)))
    own, cheap = (rollout(CAVITY, make_stepper(CAVITY, x)).f for x in (other, CHEAP))
    assert found.converged
    assert (found.f - own).abs().max() < 1e-3 * (cheap - own).abs().max()
    assert len(calls) < found.steps / 20


def test_a_costly_step_that_is_not_physical_ends_the_run():
    assert rollout(CAVITY, corrected(lambda f: f * torch.nan)).diverged
