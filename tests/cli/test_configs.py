"""Every config composes, and bad input is refused quickly and plainly."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from lbmlearn.cli.hydra import configs
from lbmlearn.cli.hydra.configs import CONF
from lbmlearn.cli.main import COMMANDS
from lbmlearn.cli.schema import schema_of
from lbmlearn.files import plain_data
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.networks import NETWORKS
from support import QUIET, ROOT, compose, read_json

OPTIONS = sorted(f"{p.parent.relative_to(CONF)}={p.stem}" for p in CONF.glob("*/**/*.yaml"))
REGISTRIES = {"collision": COLLISIONS, "flow": FLOWS, "network": NETWORKS}
REQUIRED_BY_FIELDS = ("path", "viscosity")


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_composes(option):
    group, name = option.split("=")
    command, *extra = {
        "flow": ["simulate"],
        "suite": ["compare"],
        "data=file": ["train", "data.path=x"],
        "data=fields": ["train", *(f"data.{key}=1" for key in REQUIRED_BY_FIELDS)],
        "recipe=closure": ["train", "experiment=closure"],
        "recipe=closure_long": ["train", "experiment=closure"],
        "recipe=stencil": ["train", "experiment=stencil"],
        "recipe=wall": ["train", "experiment=wall_closure"],
        "recipe=cnn": ["train", "experiment=cnn"],
        "recipe=cnn_closure": ["train", "experiment=cnn_closure"],
        "recipe=subgrid": ["train", "experiment=subgrid_3d"],
        "data=trained": ["evaluate", "operator=x"],
    }.get(group if group in ("flow", "suite") else option, ["train"])
    config = compose(command, option, *extra)
    schema_of(command)(**config)
    assert name.startswith(config.get(group, {}).get("name", name))


@pytest.mark.parametrize("group", REGISTRIES)
def test_each_class_has_a_yaml_with_its_defaults(group):
    registry = REGISTRIES[group]
    for name in registry.names():
        options = OmegaConf.to_container(OmegaConf.load(CONF / group / f"{name}.yaml"))
        assert options.items() >= plain_data(registry.defaults(name)).items()


def test_the_paper_recipe_is_table_1():
    config = compose("train", "recipe=paper")
    assert config["network"] == {"name": "mlp", "width": 50, "depth": 2, "activation": "relu"}
    assert (config["data"]["size"], config["trainer"]["max_epochs"]) == (10**6, 200)
    assert (
        config["optimizer"].items()
        >= {"lr": 1e-3, "batch_size": 32, "schedule": "constant"}.items()
    )
    assert config["model"]["input_scale"] is config["model"]["output_scale"] is None


def test_the_notebook_has_softmax_units_wherever_the_head_is_one():
    configs = [
        compose("train", "recipe=notebook", f"experiment={x}")
        for x in ("naive", "sym", "cons", "sym_cons")
    ]
    assert [config["network"]["activation"] for config in configs] == ["relu", *3 * ["softmax"]]
    updates = configs[0]["data"]["size"] / 32 * configs[0]["trainer"]["max_epochs"]
    assert (updates, configs[0]["keep"]) == (pytest.approx(1e6, rel=0.01), "best")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("train tau=0.4", ["tau=0.4", "greater than 0.5"]),
        ("train tau=nan", ["tau", "finite"]),
        ("train data.u_max=-1", ["data.u_max=-1", "greater than 0"]),
        ("train data.size=1e12", ["data.size", "GB of memory"]),
        ("train network.width=0", ["network.width=0"]),
        ("train network.width=1e7", ["network", "GB of memory"]),
        ("train symmetry=mirror", ["symmetry=mirror", "group_average, none"]),
        ("train data.umax=1", ["data.umax", "data.u_max"]),
        ("train +network.units=2", ["network.units", "no such option"]),
        ("train tau_range=[2,1]", ["tau_range", "low to high"]),
        ("train flow=cavity", ["flow=cavity", "data=simulation"]),
        ("train trainer.device=cuda:99", ["trainer.device"]),
        ("train rollouts.flows.cavity.size=2", ["rollouts.flows.cavity.size=2"]),
        ("train experiment=gated engine=compiled conservation=soft", ["conservation=soft"]),
        ("train data=file", ["data.path", "required"]),
        ("train data=file data.path=gone.csv", ["gone.csv", "not a file"]),
        ("train seed=0,1", ["--multirun"]),
        ("train plugins=[nowhere]", ["nowhere"]),
        ("train recipe=closure", ["recipe=closure", "experiment=closure"]),
        ("train recipe=stencil", ["recipe=stencil", "does not fit data=synthetic"]),
        ("train recipe=stencil data=simulation", ["recipe=stencil", "data=simulation"]),
        ("train recipe.pairs=many", ["recipe.pairs"]),
        ("train experiment=gated_3d optimizer=adam ++optimizer.pairs=1", ["optimizer.pairs"]),
        ("evaluate operator=bgk flow=cavity", ["flow=cavity", "rollouts.flows"]),
        ("evaluate", ["operator", "required"]),
        ("evaluate operator=gone", ["gone", "does not exist"]),
        ("simulate flow.size=1e6", ["flow.size", "GB of memory"]),
        ("simulate flow=cylinder lattice=d3q19", ["cylinder", "d3q19"]),
        ("export operator=x format=f77", ["format", "onnx"]),
        ("report sweep=.", ["no finished training run"]),
        ("train -m hydra/launcher=slurm hydra.launcher.queue=a", ["hydra.launcher.partition"]),
        ("train trainer.gradient_clip_val=1", ["+trainer.gradient_clip_val="]),
        (f"train logger.tags=[{65 * 'x'}]", ["logger.tags", "64 characters"]),
        ("train -m optimizer.lr=interval(0.1,0.2)", ["hydra/sweeper=optuna"]),
        ("fit", ["train, evaluate"]),
    ],
)
def test_bad_input(arguments, words, cli):
    message = cli(*arguments.split(), status=2).err
    assert all(word in message for word in words), message
    assert "Traceback" not in message
    assert not [path for path in Path().rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "arguments", ["--help", "train --help", "train tau=0.4", "train lattice=x"]
)
def test_help_and_config_errors_do_not_wait_for_torch(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "lbmlearn", *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == (0 if "help" in arguments else 2)
    assert " torch\n" not in result.stderr


@pytest.mark.parametrize(
    ("line", "removed"),
    [
        ("experiment=stencil optimizer=adam", "~optimizer.iterations"),
        ("experiment=closure optimizer=levenberg_marquardt", "~optimizer.betas ~optimizer.clip"),
        ("experiment=gated_smooth network=mlp", "~network.gate"),
        (
            "experiment=gated_smagorinsky data=simulation",
            "~data.sampling ~data.sigma_min ~data.sigma_max",
        ),
    ],
)
def test_an_experiment_sets_no_option_that_the_chosen_group_lacks(line, removed):
    ours = configs.resolve(configs.compose("train", line.split()), configs.keys_of(line.split()))
    assert ours == configs.resolve(configs.compose("train", f"{line} {removed}".split()))


def test_a_config_that_hydra_would_ignore_is_refused(cli):
    Path("mine/recipe").mkdir(parents=True)
    Path("mine/recipe/quick.yaml").write_text("epochs: 1")
    assert "name of a shipped config" in cli("train", "--config-dir", "mine", status=2).err


def test_no_run_overwrites_another(cli):
    cli("train", "out=run", *QUIET)
    before = {path: path.read_bytes() for path in Path("run").rglob("*.*") if path.name != ".lock"}
    assert "already finished" in cli("train", "out=run", *QUIET).out
    assert "seed was 0 and is now 1" in cli("train", "out=run", "seed=1", *QUIET, status=2).err
    assert "another config" in cli("simulate", "out=run", status=2).err
    assert "not empty" in cli("simulate", "out=run/logs", status=2).err
    assert before == {path: path.read_bytes() for path in before}


def test_a_path_may_hold_any_character(cli):
    name = "größe (tau=1), it's [new]"
    cli("train", f"out={name}", *QUIET)
    cli("export", f"operator={name}/operator.safetensors", "format=c", "out=c")
    assert read_json("c/config.json")["operator"].startswith(name)


def test_the_wheel_holds_its_configs_and_data(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    for command in COMMANDS:
        assert (site / "lbmlearn" / "conf" / f"{command}.yaml").exists()
    for pattern in ("marchi_u.csv", "page.html", "bgk.safetensors", "lbmlearn_multirun.py"):
        assert list(site.rglob(pattern))
    script = "from lbmlearn.cli.hydra.configs import CONF; print(CONF)"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=site, text=True)
    assert Path(found.strip()).samefile(site / "lbmlearn" / "conf")
