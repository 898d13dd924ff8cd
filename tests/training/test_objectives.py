"""The terms of a closure's objective, under both optimisers, and windows that blow up."""

import math

import pytest
import torch
from pytorch_lightning import Trainer

import lbmlearn
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.data.windows import Window, WindowRun, Windows
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.solver import rollout
from lbmlearn.training.objectives import TERMS, Objective
from support import collision, convolutions, corrected, flow, weights

OF_WINDOWS = [name for name in TERMS.names() if issubclass(TERMS[name], lbmlearn.WindowTerm)]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def wave(number, size=16):
    phase = 2 * math.pi * number / size * positions((size, size))[..., 1].double()
    return torch.stack([0.05 * phase.sin(), 0 * phase], -1)


def loss_of(term, *history):
    """Of a run with these last three steps, whose fine run is the longest wave."""
    reference = Reference(flow("decaying_turbulence", size=16), collision(), 2, "torch", None)
    field = torch.cat([torch.ones(16, 16, 1), wave(1)], -1)
    vars(reference)["trajectory"] = Trajectory(torch.stack([field, field]))
    steps = [torch.cat([field[..., :1], u], -1) for u in (3 * history)[-3:]]
    run = WindowRun(Window(reference, 0, 1), torch.stack(steps)[None])
    return Objective([term]).misfit(run).norm().item()


@pytest.mark.parametrize(
    ("term", "history", "expected"),
    [
        ("velocity", [wave(1) + 0.1 * wave(3)], 0.1),
        ({"name": "velocity", "weight": 2}, [wave(1) + 0.1 * wave(3)], 0.2),
        ("solenoidal", [wave(1) + 0.1 * wave(3) + 0.2 * wave(2).flip(-1)], 0.1),
        ("vorticity", [wave(1) + 0.1 * wave(3)], 0.3),
        ("energy", [wave(1) + 0.1 * wave(3)], 0.01),
        ("period_two", [1.1 * wave(1), 0.9 * wave(1), 1.1 * wave(1)], 0.1),
        ("period_two", [0.8 * wave(1), 0.9 * wave(1), wave(1)], 0),
        ("spectrum", [wave(1).roll(4, 1)], 0),
    ],
)
def test_each_term_on_sine_waves(term, history, expected):
    assert loss_of(term, *history) == pytest.approx(expected, abs=1e-7)


def test_the_pressure_counts_without_its_mean():
    reference = Reference(flow("decaying_turbulence", size=16), collision(), 2, "torch", None)
    theirs, ours = (
        torch.cat([x + y * wave(2).sum(-1, keepdim=True), wave(1)], -1)
        for x, y in ((1, 1), (2, 1.25))
    )
    vars(reference)["trajectory"] = Trajectory(torch.stack([theirs, theirs]))
    run = WindowRun(Window(reference, 0, 1), torch.stack(3 * [ours])[None])
    assert Objective(["pressure"]).misfit(run).norm().item() == pytest.approx(0.25)


def test_the_spectrum_sees_a_faint_short_wave_that_the_velocity_does_not():
    faint = wave(1) + 1e-3 * wave(6)
    assert loss_of("spectrum", faint) > 100 * loss_of("velocity", faint)


def test_the_term_on_the_viscosity_measures_that_of_a_decaying_vortex():
    closure, vortex = unstable(0.05), flow("taylor_green", 0.55, size=32, speed=1e-4, steps=400)
    run = rollout(vortex, make_stepper(vortex, closure))
    measured = vortex.summarise(run.times, run.series)["viscosity"] / vortex.scales.nu - 1
    (part,) = Objective(["velocity", "viscosity"]).penalties(closure, 0, "auto", 1)
    assert abs(measured) > 0.05
    assert part.residuals()[-1].item() == pytest.approx(measured, abs=0.01)


class Momentum(lbmlearn.WindowTerm):
    def residuals(self, run):
        return (run.u - run.target).abs().mean((1, 2)) / run.flow.scales.speed


class SmallGains(lbmlearn.OperatorTerm):
    def residuals(self, operator):
        return operator.network.gain


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    turbulence = flow("decaying_turbulence", 0.55, size=12, speed=0.05, steps=60)
    return Reference(turbulence, collision(), 2, "torch", tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize(
    "terms",
    [
        *([name] for name in OF_WINDOWS),
        [Momentum, SmallGains(weight=0.1)],
        ["velocity", {"name": "growth", "speed": 0.4}, {"name": "ridge", "weight": 0.01}],
        ["velocity", "viscosity"],
    ],
    ids=lambda terms: "-".join(x if isinstance(x, str) else type(x).__name__ for x in terms),
)
def test_both_optimisers_minimise_the_same_sum(terms, reference):
    closure = corrected(convolutions((3,)), symmetry="none", gain=0.05)
    module = lbmlearn.TrajectoryModule(closure, objective=terms, engine="torch")
    batch = Windows([Window(reference, 0, 3, 0.5, 2), Window(reference, 1, 4, lead_in=1)])
    with torch.no_grad():
        squares = module.least_squares(batch).residuals(weights(closure)).square().sum()
    loss = module.loss(batch)
    assert loss.item() == pytest.approx((squares / 2).log().item() / 2, rel=1e-7)
    assert torch.autograd.grad(loss, closure.network.gain)[0].all()


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("velocity", "must be a list"),
        (["velocty"], "velocity"),
        (["ridge"], "a term that reads the data"),
        ([{"name": "energy", "weight": -1}], "weight"),
        ([torch.nn.MSELoss()], "neither a WindowTerm nor an OperatorTerm"),
    ],
)
def test_a_bad_objective_is_named(terms, cause):
    with pytest.raises(lbmlearn.InputError, match=cause):
        lbmlearn.TrajectoryModule(corrected(), objective=terms)


def fit(closure, tmp_path, **options):
    spec = {"name": "decaying_turbulence", "size": 12, "speed": 0.05, "steps": 120}
    small = {"refine": 2, "fields": 1, "size": 2, "engine": "torch", "cache": tmp_path}
    data = lbmlearn.TrajectoryDataModule(flow=spec, tau=0.55, **small, **options)
    trainer = Trainer(max_epochs=1, limit_val_batches=0, **QUIET)
    trainer.fit(lbmlearn.TrajectoryModule(closure, lr=1e-3, engine="torch"), data)
    return trainer


def unstable(gain):
    """It adds the velocity's gradient to the stresses, which changes the viscosity."""
    closure = corrected(torch.nn.Conv2d(2, 6, 3, bias=False))
    closure.network.module.weight.data.zero_()[:, 0, 1] = torch.tensor([-1.0, 0.0, 1.0])
    closure.network.module.weight.data[:, 0, :, 1] = torch.tensor([-1.0, 0.0, 1.0])
    closure.network.gain.data.fill_(gain)
    return closure


def test_a_window_that_blows_up_is_cut_short_and_counted(tmp_path, caplog):
    closure = unstable(3.0)
    before, trainer = weights(closure), fit(closure, tmp_path, unroll=96)
    assert "blows up within 96 steps, and is cut to" in caplog.text
    assert trainer.callback_metrics["train/blow_ups"] == 2
    assert 0 < (weights(closure) - before).abs().max() < 0.01


def test_a_training_in_which_every_window_blows_up_at_once_ends(tmp_path):
    with pytest.raises(lbmlearn.RunError, match="every window blew up at once in epoch 1"):
        fit(unstable(1e4), tmp_path, unroll=12)


@pytest.mark.parametrize(("within", "squares"), [(1, [1]), (10, [1, 4]), (None, [1, 4, 9])])
def test_a_term_can_end_before_its_window(within, squares):
    problem = flow("decaying_turbulence", size=16)
    reference = Reference(problem, collision(), 2, "torch", None)
    fields = [torch.cat([torch.ones(16, 16, 1), (1 + n / 10) * wave(1)], -1) for n in range(4)]
    vars(reference)["trajectory"] = Trajectory(torch.stack(4 * fields[:1]))
    history = torch.stack(fields[1:])[:, None].expand(-1, 3, -1, -1, -1)
    run = WindowRun(Window(reference, 0, 3, stride=1), history)
    assert reference.interval == 4
    misfit = Objective([{"name": "velocity", "within": within}]).misfit(run)
    assert misfit.square().sum().item() == pytest.approx(sum(squares) / len(squares) / 100)
