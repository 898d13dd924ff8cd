"""A Sphinx extension that writes the reference of the commands and the config from the source.

A page asks for a part with the line `<!-- generated: NAME -->`.
"""

import importlib
import inspect
import re
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

import yaml
from sphinx.application import Sphinx

from lbmlearn.cli.hydra.configs import CONF
from lbmlearn.cli.main import COMMANDS, TOOLS
from lbmlearn.data.sources import SOURCES
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.networks import NETWORKS

REGISTRIES = {"collision": COLLISIONS, "data": SOURCES, "flow": FLOWS, "network": NETWORKS}


def commands() -> Iterator[str]:
    for name, purpose in (COMMANDS | TOOLS).items():
        yield f"## lbmlearn {name}"
        yield f"{purpose[0].upper()}{purpose[1:]}."
        yield listing(CONF / f"{name}.yaml") if name in COMMANDS else flags(name)
    yield "## Shared files"
    for file in sorted(CONF.glob("*.yaml")):
        if file.stem not in COMMANDS:
            yield from (f"### {file.stem}", listing(file))


def groups() -> Iterator[str]:
    for folder in sorted({file.parent for file in CONF.glob("*/**/*.yaml")}):
        group = folder.relative_to(CONF).as_posix()
        yield f"## {group}"
        for file in sorted(folder.glob("*.yaml")):
            yield from (f"### {group}={file.stem}", *description(group, file), listing(file))


def description(group: str, file: Path) -> list[str]:
    """The first line of the module that implements an option, and the docstring of its class."""
    registry, content = REGISTRIES.get(group), yaml.safe_load(file.read_text(encoding="utf-8"))
    if registry is None:
        return []
    name = content.get(group, content).get("name")  # a file that extends another may have none
    if name not in registry.names():
        return []
    cls = registry[name]
    summary = (inspect.getdoc(inspect.getmodule(cls)) or "").partition("\n\n")[0]
    return [summary, inspect.cleandoc(cls.__doc__ or "")]


def listing(file: Path) -> str:
    return f"```yaml\n{file.read_text(encoding='utf-8')}```"


def flags(tool: str) -> str:
    parser = ArgumentParser(f"lbmlearn {tool}")
    importlib.import_module(f"lbmlearn.cli.commands.{tool}").add_arguments(parser)
    return f"```text\n{parser.format_help()}```"


PARTS = {"commands": commands, "groups": groups}


def generate(app: Sphinx, docname: str, source: list[str]) -> None:
    source[0] = re.sub(
        r"(?m)^<!-- generated: (\w+) -->$", lambda part: "\n\n".join(PARTS[part[1]]()), source[0]
    )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", generate)
    return {"parallel_read_safe": True}
