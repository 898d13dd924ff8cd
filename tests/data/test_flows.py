"""Any flow on a finer grid, and the windows that it gives."""

from functools import cached_property

import pytest
import torch

import lbmlearn
from lbmlearn.data.trajectories import Reference
from lbmlearn.errors import InputError
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.scales import Scales
from support import ROOT, collision, flow

WING = ROOT / "examples" / "wing.png"
SMALL = {
    "obstacle": {"mask": WING, "size": 8},
    "cylinder": {"size": 10},
    "wake": {"size": 10},
    "cavity": {"size": 12, "period": 400},
    "channel": {"size": 12, "period": 400},
}


@pytest.mark.parametrize("name", FLOWS.names())
def test_a_refined_flow_is_the_same_flow(name):
    """Its reference and its coarse run differ by the error of the coarse grid alone."""
    options = {"size": 24, "speed": 0.05, **SMALL.get(name, {})}
    coarse = flow(name, 0.6, **options)
    fine = coarse.refined(3)
    assert fine.scales.reynolds == pytest.approx(coarse.scales.reynolds)
    assert fine.shape == tuple(3 * n for n in coarse.shape)
    assert fine.drive(300) == pytest.approx(coarse.drive(100))


@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("cavity", {"size": 16, "period": 400}, 0.06),
        ("channel", {"size": 12, "period": 400}, 0.02),
        ("kolmogorov", {"size": 16}, 0.03),
        ("cylinder", {"size": 10}, 0.03),
        ("obstacle", {"mask": WING, "size": 8}, 0.08),
    ],
)
def test_a_coarse_run_follows_the_reference_of_a_driven_flow(name, options, limit, tmp_path):
    spec = {"name": name, "speed": 0.03, "steps": 600, **options}
    reference = Reference.of_flow(spec, 0.6, 0, collision("trt"), 2, "auto", tmp_path)
    assert reference.error(reference.teacher) < limit


def test_the_reference_of_an_oscillating_channel_is_womersleys_flow(tmp_path):
    spec = {"name": "channel", "size": 8, "speed": 0.02, "period": 200, "steps": 1600}
    reference = Reference.of_flow(spec, 0.8, 0, collision("trt"), 3, "auto", tmp_path, 1200)
    channel = reference.flow
    for n, u in enumerate(reference.trajectory.u):
        exact = channel.analytic_profile(reference.time(n))
        assert (channel.profile_of(u) - exact).abs().max() < 0.01 * channel.amplitude().abs().max()


def test_a_force_that_does_not_follow_the_grid_is_refused():
    class Stirred(Flow):
        name = "stirred"

        def default_steps(self):
            return 10

        @cached_property
        def force(self):
            return 1e-5 * torch.ones(*self.shape, 2, dtype=torch.float64)

    with pytest.raises(InputError, match="force must be that much weaker"):
        Stirred(D2Q9, Scales(8, 0.05, 0.6)).refined(2)


def windows(tmp_path, **options):
    settings = {"refine": 2, "tau": 0.55, "unroll": 20, "size": 4, "cache": tmp_path} | options
    return lbmlearn.TrajectoryDataModule(**settings).splits


def test_a_wake_counts_after_its_spin_up_and_is_split_in_time(tmp_path):
    splits = windows(tmp_path, flow={"name": "cylinder", "size": 10, "speed": 0.1})
    train, validation, test = (
        x.references[0] for x in (splits.train, splits.validation, splits.test)
    )
    assert 220 / 0.1 <= train.begin < train.end <= validation.begin < validation.end <= test.begin
    assert not any(tmp_path.iterdir())  # no fine run is made before it is needed


def test_a_list_of_flows_shares_the_windows_evenly(tmp_path):
    flows = [{"name": name, "size": 12, "speed": 0.05} for name in ("cavity", "kolmogorov")]
    names = [window.reference.flow.name for window in windows(tmp_path, flow=flows).train.items]
    assert names.count("cavity") == names.count("kolmogorov") > 0


def test_a_flow_with_a_seed_is_tested_on_other_fields(tmp_path):
    splits = windows(tmp_path, flow={"name": "box", "size": 12}, fields=3)
    parts = splits.train, splits.validation, splits.test
    seeds = [reference.flow.seed for part in parts for reference in part.references]
    assert len(set(seeds)) == len(seeds) == 3 + 1 + 4


def test_a_window_lengthens_from_the_first_epoch_to_the_last(tmp_path):
    spec = {"name": "decaying_turbulence", "size": 16}
    window = windows(tmp_path, flow=spec, unroll=(8, 128), lead_in=12).train.items[0]
    assert [window.grown(x).steps - 12 for x in (0, 0.5, 1)] == [8, 32, 128]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"flow": []}, "at least one flow"),
        ({"flow": "cavern"}, "cavity"),
        ({"flow": "cavity", "unroll": 10**6}, "longer than a run of cavity"),
        ({"flow": "cavity", "unroll": (20, 10)}, "from short to long"),
        ({"flow": ["cavity", {"name": "box", "tau": 0.6}]}, "Give all flows one `tau`"),
    ],
)
def test_what_gives_no_windows_is_named(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        windows(tmp_path, **options)
