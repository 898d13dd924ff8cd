"""`lbmlearn COMMAND [key=value ...]`. Nothing heavy is imported before a job starts."""

import importlib
import signal
import sys
from argparse import ArgumentParser
from typing import NoReturn

from lbmlearn.cli.hydra import app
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
TOOLS = {
    "sync": "upload every offline Weights & Biases run below a folder",
    "workspace": "save the dashboard for sweeps to a Weights & Biases project",
}
"""The commands that make no run folder, and so take flags in place of a config."""


def main(argv: list[str] | None = None) -> None:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or ["--help"]
    known = COMMANDS | TOOLS
    try:
        if command == "--version":
            print(__version__)
        elif command in ("-h", "--help"):
            print("usage: lbmlearn COMMAND [-m] [key=value ...]\n")
            print(*(f"  {name:<11}{purpose}" for name, purpose in known.items()), sep="\n")
            print("\n`lbmlearn COMMAND --help` lists a command's options. -m sweeps over a,b,c.")
        elif command in ("-sc", "--shell-completion"):
            app.complete(known, arguments)
        elif command in COMMANDS:
            app.run(command, arguments)
        elif command in TOOLS:
            _run_tool(command, arguments)
        else:
            raise InputError(f"{command!r} is not a command; choose from {', '.join(known)}")
    except InputError as error:
        _fail(str(error), 2)
    except (RunError, OSError) as error:
        _fail(str(error), 1)
    except KeyboardInterrupt:
        _fail("interrupted", 128 + signal.SIGINT)


def _run_tool(name: str, arguments: list[str]) -> None:
    tool = importlib.import_module(f"lbmlearn.cli.commands.{name}")
    parser = ArgumentParser(f"lbmlearn {name}", description=TOOLS[name])
    tool.add_arguments(parser)
    tool.run(parser.parse_args(arguments))


def _fail(message: str, status: int) -> NoReturn:
    print(f"lbmlearn: {message}", file=sys.stderr)
    sys.exit(status)
