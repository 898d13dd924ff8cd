"""Run a command as a Hydra app, or complete its command line."""

import os
import sys
from argparse import Namespace
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from lbmlearn.cli import job
from lbmlearn.cli.hydra.configs import CONF, VERSION_BASE, compose, own_hydra, resolve
from lbmlearn.cli.hydra.launching import run_folder
from lbmlearn.cli.hydra.overrides import explaining, name_monitors, on_stored, quote_paths
from lbmlearn.cli.hydra.stored import chosen_keys
from lbmlearn.errors import InputError


def run(command: str, arguments: list[str]) -> None:
    """Run a command as it is typed in a shell, with Hydra's flags."""
    parser = get_args_parser()
    parser.prog = f"lbmlearn {command}"
    parsed = parser.parse_intermixed_args(arguments)  # users put -m anywhere
    flags = [argument for argument in arguments if argument not in parsed.overrides]
    _refuse_shadowed_configs(parsed.config_dir)
    if stored := _stored_config(parsed):
        flags += ["--config-name", command, "--config-path", str(CONF)]
    folders = [parsed.config_dir] if parsed.config_dir else []
    typed = quote_paths(name_monitors(command, parsed.overrides, folders), parsed.multirun)
    with explaining(command, typed):
        overrides = on_stored(command, typed, stored)
    with explaining(command, overrides):
        _run_hydra(command, [*overrides, f"hydra.job.name={command}", *flags])


def call(command: str, typed: Sequence[str]) -> Path:
    """Run a command inside another program, which may be a Hydra app too. Returns the run's
    folder."""
    with explaining(command, typed), own_hydra():
        config = compose(command, on_stored(command, quote_paths(name_monitors(command, typed))))
        if config.hydra.mode == RunMode.MULTIRUN:
            raise InputError(f"this is a sweep: run it as `lbmlearn {command} ...`")
        folder = run_folder(config)
        with open_dict(config.hydra):
            config.hydra.runtime.output_dir = str(folder)
        HydraConfig.instance().set_config(config)
        _execute(config)
    return folder


def _execute(config: DictConfig) -> float | None:
    own = HydraConfig.get()
    folder, origin = Path(own.runtime.output_dir), Path(own.runtime.cwd)
    typed = chosen_keys(own.overrides.task)
    task = job.Job(own.job.name, resolve(config, typed, origin), folder, typed)
    return task.execute(origin, in_sweep=own.mode == RunMode.MULTIRUN)


def _run_hydra(command: str, arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach `main`, which words them itself
    sys.argv = ["lbmlearn", *arguments]
    failures: list[Exception] = []

    def task(config: DictConfig) -> float | None:
        try:
            return _execute(config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            failures.append(error)  # raised below, where Hydra adds no words of its own
            return None

    hydra.main(str(CONF), command, VERSION_BASE)(task)()
    if failures:
        raise failures[0]


def complete(commands: Collection[str], arguments: list[str]) -> None:
    """Answer the shell's Tab. Hydra completes all that follows the command."""
    _, _, line = os.environ.get("COMP_LINE", "").lstrip().partition(" ")
    command, typed_in_full, rest = line.lstrip().partition(" ")
    if not any(argument.startswith("query=") for argument in arguments):
        _run_hydra("train", ["-sc", *arguments])
    elif not typed_in_full:
        print(*(name for name in commands if name.startswith(command)), sep="\n")
    elif command in commands and (CONF / f"{command}.yaml").exists():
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
