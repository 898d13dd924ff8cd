"""`lbmlearn COMMAND [key=value ...]`. Nothing heavy is imported before a job starts."""

import os
import signal
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from lbmlearn.cli import job
from lbmlearn.cli.configs import CONF, VERSION_BASE
from lbmlearn.cli.overrides import explaining, on_stored, quote_paths
from lbmlearn.errors import InputError, RunError
from lbmlearn.version import __version__

COMMANDS = {
    "train": "train an operator and test it on flows",
    "evaluate": "test an operator file: static errors, laws, benchmark flows",
    "explain": "print what an operator learned: rates, equilibria, the nearest classical collision",
    "simulate": "run a flow with an operator file or a classical collision",
    "compare": "run a closure and tuned classical collisions on coarse grids",
    "report": "make the paper's figures and a report from a sweep or a search",
    "export": "write an operator as C, as Fortran or as ONNX",
}


def main(argv: list[str] | None = None) -> None:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        if command == "--version":
            print(__version__)
        elif command in ("-h", "--help"):
            print("usage: lbmlearn COMMAND [-m] [key=value ...]\n")
            print(*(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items()), sep="\n")
            print("\n`lbmlearn COMMAND --help` lists a command's options. -m sweeps over a,b,c.")
        elif command in ("-sc", "--shell-completion"):
            _complete(arguments)
        elif command in COMMANDS:
            _run(command, arguments)
        else:
            raise InputError(f"{command!r} is not a command; choose from {', '.join(COMMANDS)}")
    except InputError as error:
        _fail(str(error), 2)
    except (RunError, OSError) as error:
        _fail(str(error), 1)
    except KeyboardInterrupt:
        _fail("interrupted", 128 + signal.SIGINT)


def _run(command: str, arguments: list[str]) -> None:
    parser = get_args_parser()
    parser.prog = f"lbmlearn {command}"
    parsed = parser.parse_intermixed_args(arguments)  # users put -m anywhere
    flags = [argument for argument in arguments if argument not in parsed.overrides]
    _refuse_shadowed_configs(parsed.config_dir)
    if stored := _stored_config(parsed):
        flags += ["--config-name", command, "--config-path", str(CONF)]
    typed = quote_paths(parsed.overrides, parsed.multirun)
    with explaining(command, typed):
        overrides = on_stored(command, typed, stored)
    with explaining(command, overrides):
        _run_hydra(command, [*overrides, f"hydra.job.name={command}", *flags])


def _run_hydra(command: str, arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach `main`, which words them itself
    sys.argv = ["lbmlearn", *arguments]
    failures: list[Exception] = []

    def task(config: DictConfig) -> float | None:
        try:
            return job.execute(config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            failures.append(error)  # raised below, where Hydra adds no words of its own
            return None

    hydra.main(str(CONF), command, VERSION_BASE)(task)()
    if failures:
        raise failures[0]


def _complete(arguments: list[str]) -> None:
    """Answer the shell's Tab. Hydra completes all that follows the command."""
    _, _, line = os.environ.get("COMP_LINE", "").lstrip().partition(" ")
    command, typed_in_full, rest = line.lstrip().partition(" ")
    if not any(argument.startswith("query=") for argument in arguments):
        _run_hydra("train", ["-sc", *arguments])
    elif not typed_in_full:
        print(*(name for name in COMMANDS if name.startswith(command)), sep="\n")
    elif command in COMMANDS:
        os.environ["COMP_LINE"] = f"lbmlearn {rest}"
        _run_hydra(command, ["-sc", *arguments])


def _stored_config(parsed: Namespace) -> dict[str, Any]:
    """The file that --config-name names, if it is a run's config: one that extends no other."""
    folder = parsed.config_dir or parsed.config_path
    if not (folder and parsed.config_name):
        return {}
    file = Path(folder, parsed.config_name.removesuffix(".yaml") + ".yaml")
    try:
        config: Any = OmegaConf.to_container(OmegaConf.load(file)) if file.is_file() else {}
    except (YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    return config if isinstance(config, dict) and "defaults" not in config else {}


def _refuse_shadowed_configs(folder: str | None) -> None:
    """Hydra would silently prefer a shipped file to the user's one of the same name."""
    for file in Path(folder).rglob("*.yaml") if folder else []:
        if (CONF / file.relative_to(str(folder))).exists():
            raise InputError(f"{file} has the name of a shipped config. Rename it")


def _fail(message: str, status: int) -> NoReturn:
    print(f"lbmlearn: {message}", file=sys.stderr)
    sys.exit(status)
