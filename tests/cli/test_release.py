"""What a release wrote or showed goes on working. Never regenerate `fixtures/release_*`."""

import pkgutil
import shutil
from pathlib import Path

import pytest
import torch

import lbmlearn
from lbmlearn.analysis.report.collect import collect
from lbmlearn.runs.identity import differences
from support import NO_FLOWS, ROOT, compose, jobs, read_json, weights

FIXTURES = ROOT / "tests" / "fixtures" / "release_0_1"
CONFIGS = read_json(FIXTURES / "configs.json")
SWEEP, RUN = (read_json(FIXTURES / "arguments.json")[key].split() for key in ("sweep", "run"))
# These describe another run today, unless the overrides are added.
REDEFINED = {
    "train experiment=closure": "network.bounds=null",
    "train experiment=gated_any_tau": (
        "network.units=4 optimizer.pairs=300 data.u_max=0.03 data.sigma_max=5e-4"
    ),
}


@pytest.fixture
def released(cli):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)


def assert_ends_as_unbroken(folder, name):
    """To round-off, since another processor wrote the fixture."""
    unbroken = lbmlearn.load(FIXTURES / "unbroken" / f"{name}.safetensors")
    assert "Resuming" in Path(folder, "run.log").read_text()
    torch.testing.assert_close(
        weights(lbmlearn.load(folder)), weights(unbroken), rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("line", CONFIGS)
def test_a_command_still_describes_the_same_run(line):
    """A new key that is not null by default belongs in the tables of `runs/releases.py`."""
    today = compose(*line.split(), *REDEFINED.get(line, "").split())
    assert differences(CONFIGS[line], today) == ""


def test_a_sweep_is_found_resumed_extended_and_collected(released, cli):
    (root,) = Path("outputs/sweeps").iterdir()
    planned = read_json(root / "sweep.json")
    finished, interrupted = jobs(root)
    shutil.rmtree(finished / "checkpoints")  # as when only the results were kept

    assert "1 finished before" in cli("train", "-m", "seed=0,1,2,3", *SWEEP).out
    assert len(jobs(root)) == 4
    assert {root / name for name in planned} < set(jobs(root))
    assert not (finished / "run.log").exists()
    assert_ends_as_unbroken(interrupted, "seed1")

    (root / "sweep.json").unlink()
    assert "4 finished before" in cli("train", "-m", "seed=0,1,2,3", *SWEEP).out
    (variant,) = collect(root)
    assert sorted(run.seed for run, _ in variant.finished) == [0, 1, 2, 3]


@pytest.mark.parametrize("arguments", [RUN, ["resume=run"]], ids=["the same command", "resume"])
def test_an_interrupted_run_on_a_file_resumes(arguments, released, cli):
    cli("train", *arguments, "out=run")
    assert_ends_as_unbroken("run", "run")


def test_it_does_not_resume_on_other_data(released, cli):
    shutil.copy("post.npy", "pre.npy")
    assert "content of data.path=pre.npy has changed" in cli("train", *RUN, "out=run", status=2).err


@pytest.fixture
def second_release(cli):
    shutil.copytree(FIXTURES.with_name("release_0_2"), ".", dirs_exist_ok=True)


def test_the_seeds_of_release_0_2_count_as_done(second_release, cli):
    sizes = (
        "data.size=96 data.validation_size=8 data.test_size=8 network.width=4 trainer.max_epochs=3"
    )
    sweep = ("train", "-m", "seed=0,1,2", *sizes.split(), *NO_FLOWS[:4], "logger=csv", "out=sweep")
    assert "2 finished before" in cli(*sweep).out


@pytest.mark.parametrize(
    ("name", "more"), [("cut", "trainer.max_steps=-1"), ("first", "trainer.max_epochs=3")]
)
def test_a_run_of_release_0_2_ends_as_an_unbroken_one_did_there(name, more, second_release, cli):
    """One was cut inside an epoch of AdamW. The other has `keep=best` and early stopping."""
    cli("train", f"resume={name}", more, f"out={name}")
    ours, unbroken = lbmlearn.load(name), lbmlearn.load(f"unbroken/{name}.safetensors")
    torch.testing.assert_close(weights(ours), weights(unbroken), rtol=1e-6, atol=1e-9)
    assert ours.card.package_version == lbmlearn.__version__ != unbroken.card.package_version


PUBLISHED = {
    "": "InputError RunError __version__ evaluate load simulate train",
    ".analysis.flows": "MEASURES Measures",
    ".cli.launching": "Setup",
    ".export.lbmpy": "collision_rule",
    ".export.lettuce": "LettuceCollision",
    ".export.xlb": "XlbStepper",
    ".kernels.engine": "make_stepper",
    ".lbm.boundaries": "Body Links bounce_back entering inlet outlet",
    ".lbm.collisions": "COLLISIONS Collision",
    ".lbm.collisions.cumulant": "Cumulant",
    ".lbm.flows": "FLOWS Flow build_flow",
    ".lbm.flows.driven": "DrivenFlow",
    ".lbm.flows.periodic": "PeriodicFlow",
    ".lbm.flows.tunnel": "Tunnel",
    ".lbm.lattice": "D2Q9",
    ".operators.networks": "NETWORKS Network linear",
    ".training.callbacks": "StopEarly",
}


@pytest.mark.parametrize("module", PUBLISHED)
def test_every_name_that_release_0_2_showed_can_be_imported(module):
    assert all(pkgutil.resolve_name(f"lbmlearn{module}:{x}") for x in PUBLISHED[module].split())
