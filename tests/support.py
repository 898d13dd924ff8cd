"""What several test files need."""

import csv
import json
import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import torch

import lbmlearn
from lbmlearn.cli.hydra import configs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.trajectories import sample, states
from lbmlearn.errors import InputError
from lbmlearn.kernels.adjoint import Pointwise
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.kernels.lowering import flatten, program_of
from lbmlearn.kernels.sparse import cells_of, planes_of
from lbmlearn.lbm.boundaries import Body, Links, bounce_back, entering
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.images import inverses, turn_grid
from lbmlearn.lbm.lattice import D2Q9, LATTICES
from lbmlearn.lbm.scales import Scales
from lbmlearn.operators.networks import NETWORKS, FieldNetwork

ROOT = Path(__file__).parents[1]
SYMMETRIES = ("none", "group_average")
CONSERVATIONS = ("none", "algebraic", "projection", "soft")
ON_POPULATIONS = [x for x in NETWORKS.names() if not issubclass(NETWORKS[x], FieldNetwork)]
ON_ONE_CELL = [x for x in ON_POPULATIONS if not getattr(NETWORKS[x], "reach", 0)]
NO_FLOWS = (
    "rollouts.flows.taylor_green=null",
    "rollouts.flows.cavity=null",
    "rollouts.figures=false",
    "rollouts.linear=false",
    "rollouts.driven=false",
)
TINY = ("data.size=640", "data.validation_size=50", "data.test_size=50", "trainer.max_epochs=2")
QUIET = (*TINY, *NO_FLOWS, "logger=csv")
SMALL_FLOWS = (
    "rollouts.flows.taylor_green.size=8",
    "rollouts.flows.taylor_green.steps=20",
    "rollouts.flows.cavity.size=8",
)


def compose(command, *overrides):
    return configs.plain(configs.compose(command, overrides), resolve=True)


def collision(name="bgk", tau=0.8, lattice=D2Q9, **options):
    return COLLISIONS.build({"name": name, **options}, lattice=lattice, tau=tau)


def every_collision():
    """The names of each collision and lattice that go together."""
    for name in COLLISIONS.names():
        for lattice in LATTICES.values():
            try:
                collision(name, lattice=lattice)
            except InputError:
                continue
            yield name, lattice.name


def flow(name, tau=None, lattice=D2Q9, **options):
    return build_flow({"name": name, **options}, lattice, tau)


def pairs(teacher, size=64, seed=0, tau_range=None, **options):
    spec = {"name": "synthetic", "size": size, "validation_size": 1, "test_size": 1, **options}
    return SOURCES.build(spec).load(Request(teacher, seed, tau_range)).train


def make_operator(
    symmetry="group_average",
    conservation="algebraic",
    network="mlp",
    lattice=D2Q9,
    seed=0,
    tau=1.0,
    tau_range=None,
    options=(),
    **design,
):
    """An operator with random weights, and with scales that are absolute."""
    options = {"name": network, **dict(options)}
    scales = {"input_scale": 0.1, "output_scale": 0.003} | design
    operator = lbmlearn.make_operator(
        lattice=lattice.name,
        network=options,
        symmetry=symmetry,
        conservation=conservation,
        tau=tau,
        tau_range=tau_range,
        seed=seed,
        **design,
    )
    architecture = operator.card.architecture.model_copy(update=scales)
    known = {"architecture": architecture, "teacher": {"name": "bgk"}}
    operator.set_card(operator.card.model_copy(update=known))
    return operator


def convolutions(kernels=(3, 3), lattice=D2Q9, inputs=None, width=4, **options):
    """A seeded `Sequential` for `make_closure`."""
    layer = torch.nn.Conv2d if lattice.d == 2 else torch.nn.Conv3d
    widths = [inputs or lattice.d, *[width] * (len(kernels) - 1), lattice.q - 1 - lattice.d]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = [layer(*widths[n : n + 2], size, **options) for n, size in enumerate(kernels)]
    return torch.nn.Sequential(*[x for one in layers for x in (one, torch.nn.SiLU())][:-1])


def corrected(network=None, lattice=D2Q9, tau=0.55, gain=0.3, seed=0, **options):
    """A closure from `make_closure` whose correction is not zero."""
    network = convolutions(lattice=lattice) if network is None else network
    closure = lbmlearn.make_closure(network=network, lattice=lattice.name, tau=tau, **options)
    closure.network.gain.data.normal_(0, gain, generator=torch.Generator().manual_seed(seed))
    return closure


def record(problem, collide):
    """The flow at each of its snapshots."""
    times = range(0, problem.steps + 1, problem.snapshot_interval)
    stepper = make_stepper(problem, collide.at_tau(problem.scales.tau))
    return sample(problem, problem, states(stepper, problem.initial(), times), times)


def weights(operator):
    return torch.nn.utils.parameters_to_vector(operator.parameters()).detach()


def jobs(root):
    return sorted(path.parent for path in Path(root).rglob("config.json"))


def assert_same_weights(*sweeps, count):
    ours, theirs = (
        {job.relative_to(root): weights(lbmlearn.load(job)) for job in jobs(root)}
        for root in sweeps
    )
    assert ours.keys() == theirs.keys()
    assert len(ours) == count
    assert all(torch.equal(ours[job], theirs[job]) for job in ours)


def read_json(path):
    return json.loads(Path(path).read_text())


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def spawn(*arguments, **options):
    """The command line in a process group of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "lbmlearn", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        # A shell starts a background job, such as this test run, with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )


def wait_for(condition, process, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wandb_records(folder):
    """The records of a folder's newest offline run."""
    from lbmlearn.dashboard import records

    return list(records.read(max(folder.glob("wandb/offline-run-*/*.wandb")).read_bytes()))


def wandb_history(folder):
    return [_items(row.item) for row in of_kind(wandb_records(Path(folder)), "history")]


def wandb_summary(folder):
    """What was put into the summary, without the last values of the history."""
    updates = of_kind(wandb_records(Path(folder)), "summary")
    return _items(item for update in updates for item in update.update)


def _items(items):
    return {".".join(item.nested_key) or item.key: json.loads(item.value_json) for item in items}


def of_kind(records, kind):
    return [getattr(record, kind) for record in records if record.HasField(kind)]


def odd_box(shape, lattice=D2Q9):
    """A periodic grid of any shape, and a random state on it."""
    box = flow("taylor_green", lattice=lattice, size=4)
    box.__class__ = type("Box", (type(box),), {"shape": shape})
    return box, pairs(collision(lattice=lattice), math.prod(shape)).pre.view(*shape, -1)


def stencil(lattice=D2Q9, **design):
    operator = make_operator("none", "none", "stencil", lattice, **design)
    for weights in operator.parameters():
        weights.data.normal_(0, 0.05, generator=torch.Generator().manual_seed(0))
    return operator


class Walled(Flow):
    """A closed box round any solid cells."""

    dimensions = (2, 3)

    def __init__(self, lattice, fluid):
        super().__init__(lattice, Scales(len(fluid), 0.05, 0.55), 1)
        body, faces = Body(lattice, ~fluid), [s + a for s in "-+" for a in "xyz"[: lattice.d]]
        edges = entering(lattice, fluid.shape, *faces) & fluid[..., None] & ~body.blocked
        self.fluid, self.links = fluid, Links.join([bounce_back(lattice, edges), body.links])


def rough(lattice, side, seed):
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(*[side] * lattice.d, lattice.q, generator=generator, dtype=torch.float64)
    return lattice.w * (0.05 * noise).exp()


def turned(lattice, field, k):
    """The image of a mask, or of a field of populations, under the group's element `k`."""
    if field.ndim == lattice.d:
        return turn_grid(lattice, field, inverses(lattice)[k])
    planes = turn_grid(lattice, field.movedim(-1, 0), inverses(lattice)[k])
    return planes.movedim(0, -1)[..., lattice.group[k]]


def with_wall(lattice=D2Q9, seed=0):
    """A guarded stencil with a wall network whose outputs are not zero."""
    options = {"terms": ["xx = ux ux_xx"], "walls": True, "guard": 0.01, "clearance": 2}
    options["wall_width"] = 4
    operator = make_operator("none", "none", "stencil", lattice, seed, 0.55, options=options)
    last = operator.network.wall.layers[-1].weight
    last.data.normal_(0, 0.5, generator=torch.Generator().manual_seed(seed))
    return operator


def compiled_slopes(function, f):
    """Its compiled values on cells of D2Q9, and their sum's gradients by those and the weights."""
    program = program_of(function, D2Q9, parameters=(found := []))
    kernels, ones = Pointwise(program, "f"), planes_of(torch.ones_like(f), spare=0)
    inputs = {"f": planes_of(f), "parameters": flatten(found).detach().numpy()}
    (by_f,), by_weights = kernels.backward(inputs, ones)
    return cells_of(kernels(inputs), f.shape), cells_of(by_f, f.shape), torch.tensor(by_weights)
