import lettuce
import pytest
import torch

import lbmlearn
from lbmlearn.errors import InputError
from lbmlearn.export.lettuce import LettuceCollision
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.lbm.solver import stream
from peers import Lettuce
from support import make_operator


def obstacle(speed):
    context = lettuce.Context("cpu", torch.float64, use_native=False)
    flow = lettuce.Obstacle(context, [16, 12], 10, speed * 3**0.5, 16, stencil=lettuce.D2Q9())
    mask = torch.zeros(16, 12, dtype=torch.bool)
    mask[6:9, 4:7] = True
    flow.mask = mask
    return flow


@pytest.mark.parametrize(("dtype", "limit"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_a_learned_bgk_equals_lettuces_own(dtype, limit):
    theirs, ours = (Lettuce("bgk", 0.8, 16, dtype=dtype) for _ in range(2))
    ours.collision = LettuceCollision(lbmlearn.load("bgk_any_tau"))
    start = theirs.flow.f.movedim(0, -1).clone()
    assert (ours.run(start, 100) - theirs.run(start, 100)).abs().max() < limit


def test_in_3d_it_gets_its_own_order():
    peer = Lettuce("bgk", 1.0, 8, lettuce.D3Q19)
    theirs = peer.collision(peer.flow)
    assert (theirs - peer.flow.f).abs().max() > 1e-5
    assert (LettuceCollision(lbmlearn.load("bgk_d3q19"))(peer.flow) - theirs).abs().max() < 1e-12


def test_another_tau_or_lattice_is_refused():
    flow = Lettuce("bgk", 0.6, 4).flow
    with pytest.raises(InputError, match=r"cannot run at tau=0\.6"):
        LettuceCollision(lbmlearn.load("bgk"))(flow)
    with pytest.raises(InputError, match="for d3q19, not D2Q9"):
        LettuceCollision(make_operator("none", lattice=D3Q19))(flow)


@pytest.mark.filterwarnings("error")
def test_a_flow_that_grows_too_fast_gets_one_warning():
    flow, collision = obstacle(0.01), LettuceCollision(lbmlearn.load("sym_cons"), check_tau=False)
    fast = obstacle(0.115).f
    flow.f[:, flow.mask] = fast[:, flow.mask]  # what a solid holds is no flow
    collision(flow)
    flow.f = fast
    with pytest.warns(RuntimeWarning, match="speed reaches 0.1") as caught:
        [collision(flow) for _ in range(50)]
    assert len(caught) == 1


def test_the_closure_gives_the_field_of_this_solver(closure):
    peer = Lettuce("bgk", closure.tau, 16)
    peer.collision = LettuceCollision(closure)
    start = f = peer.flow.f.movedim(0, -1).clone()
    for _ in range(100):
        f = stream(D2Q9, closure(f))
    assert (peer.run(start, 100) - f).abs().max() < 1e-9


def test_the_closure_reads_no_solid_cell(closure):
    flow, collision = obstacle(0.01), LettuceCollision(closure, check_tau=False)
    before = collision(flow)
    flow.f[1, flow.mask] += 0.1
    assert torch.equal(collision(flow)[:, ~flow.mask], before[:, ~flow.mask])
    flow.f[1, 12, 8] += 0.001
    assert not torch.equal(collision(flow)[:, 12, 9], before[:, 12, 9])


def test_bounce_back_cells_hold_ghosts_and_an_inlet_does_not(ghostly):
    flow, collision = obstacle(0.01), LettuceCollision(ghostly, check_tau=False)
    flow.f = flow.f * (
        1 + torch.rand(flow.f.shape, generator=torch.Generator().manual_seed(0)) / 50
    )
    f = flow.f.movedim(0, -1)
    u, post = D2Q9.velocity(f), collision(flow).movedim(0, -1)
    ghosts = u.clone()
    ghosts[6, 4:7] = -u[5, 4:7]
    ghosts[6, 4], ghosts[6, 6] = -(u[5, 4] + u[6, 3]) / 2, -(u[5, 6] + u[6, 7]) / 2
    beside_the_body = ghostly.collide_block(f[5, 5], ghosts[4:7, 4:7].flatten(0, 1), ghostly.tau)
    assert (post[5, 5] - beside_the_body).abs().max() < 1e-15
    beside_the_inlet = ghostly.collide_block(f[1, 5], u[1, 5].expand(9, 2), ghostly.tau)
    assert (post[1, 5] - beside_the_inlet).abs().max() < 1e-15


def test_the_lines_in_the_docs(lines_for):
    exec(lines_for["lettuce"], names := {})
    assert 1e-3 < names["u"].abs().max() < 0.05 / 3**0.5
