"""`lbmlearn COMMAND [key=value ...]`. Nothing heavy is imported before a job starts."""

import os
import re
import signal
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lbmlearn.cli import job
from lbmlearn.errors import InputError, RunError
from lbmlearn.version import __version__

COMMANDS = {
    "train": "train an operator and test it on flows",
    "evaluate": "test an operator file: static errors, laws, benchmark flows",
    "simulate": "run a flow with an operator file or a classical collision",
    "compare": "run a closure and tuned classical collisions on coarse grids",
    "report": "make the paper's figures and a report from a sweep",
    "export": "write an operator as ONNX or as a C header",
}
_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_PATH_KEYS = (
    "operator",
    "out",
    "resume",
    "sweep",
    "data.path",
    "data.post_path",
    "cache",
    "data.cache",
)


def main(argv: list[str] | None = None) -> None:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if command == "--version":
        print(__version__)
    elif command in ("-h", "--help"):
        print("usage: lbmlearn COMMAND [-m] [key=value ...]\n")
        print(*(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items()), sep="\n")
        print("\n`lbmlearn COMMAND --help` lists a command's options. -m sweeps over a,b,c.")
    elif command not in COMMANDS:
        _fail(f"{command!r} is not a command; choose from {', '.join(COMMANDS)}", 2)
    else:
        try:
            _run(command, arguments)
        except (HydraException, OmegaConfBaseException) as error:
            _fail(_explain(command, error), 2)
        except InputError as error:
            _fail(str(error), 2)
        except (RunError, OSError) as error:
            _fail(str(error), 1)
        except KeyboardInterrupt:
            _fail("interrupted", 128 + signal.SIGINT)


def quoted(text: object) -> str:
    """`text` as the value of an override, whatever characters it holds."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), str(text))
    return f"'{escaped}'"


def _run(command: str, arguments: list[str]) -> None:
    _refuse_shadowed_configs(arguments)
    OmegaConf.register_new_resolver("first", _first, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach `main`, which words them itself
    arguments = [*_quote_paths(arguments), f"hydra.job.name={command}"]
    sys.argv = [f"lbmlearn {command}", *_overrides_first(arguments)]
    failures: list[Exception] = []

    def task(config: DictConfig) -> None:
        try:
            job.execute(config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            failures.append(error)  # raised below, where Hydra adds no words of its own

    hydra.main(str(CONF), command, version_base="1.3")(task)()
    if failures:
        raise failures[0]


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _overrides_first(arguments: list[str]) -> list[str]:
    """Hydra's parser wants the overrides in one run, and users put -m anywhere."""
    overrides = [a for a in arguments if "=" in a and not a.startswith("-")]
    return [*overrides, *(a for a in arguments if a not in overrides)]


def _quote_paths(arguments: list[str]) -> Iterator[str]:
    """Let a path hold spaces, brackets, `=` and any alphabet, which Hydra's grammar does not."""
    sweeping = not {"-m", "--multirun"}.isdisjoint(arguments)
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key in _PATH_KEYS and value != "null" and value[:1] not in "'\"":
            parts = value.split(",") if sweeping and key != "out" else [value]
            argument = f"{key}={','.join(quoted(Path(part).expanduser()) for part in parts)}"
        yield argument


def _refuse_shadowed_configs(arguments: list[str]) -> None:
    """Hydra would silently prefer a shipped file to the user's one of the same name."""
    words = [word for argument in arguments for word in argument.split("=", 1)]
    for flag, folder in pairwise(words):
        if flag in ("--config-dir", "-cd"):
            for file in Path(folder).rglob("*.yaml"):
                if (CONF / file.relative_to(folder)).exists():
                    raise InputError(f"{file} has the name of a shipped config. Rename it")


def _explain(command: str, error: Exception) -> str:
    """Hydra's message, with the valid choices and without its internals."""
    message = str(error).split("\nConfig search path:")[0].strip()
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return f"{group}={option} is unknown; choose from {', '.join(error.options)}"
    if match := re.match(r"Could not override '([\w.]+)'", message):
        parent = match[1].rpartition(".")[0]
        overrides = [
            a for a in sys.argv[1:] if (CONF / a.partition("=")[0]).is_dir() and "," not in a
        ]
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            config = hydra.compose(command, overrides if "--config-dir" not in sys.argv else [])
        siblings = OmegaConf.select(config, parent)
        if not OmegaConf.is_dict(siblings):
            siblings, parent = config, ""
        keys = ", ".join(f"{parent}.{key}".lstrip(".") for key in siblings)
        return f"{match[1]} is not an option of `{command}`; choose from {keys}"
    return message


def _fail(message: str, status: int) -> NoReturn:
    print(f"lbmlearn: {message}", file=sys.stderr)
    sys.exit(status)
