"""The settings of each command, checked before torch is imported.

The options of a network, collision, flow, data source or optimiser belong to its constructor,
and are checked when it is built.
"""

import importlib

from lbmlearn.cli.schema.common import Common


def schema_of(command: str) -> type[Common]:
    """The class named after `command`, in the module of that name."""
    return getattr(importlib.import_module(f"{__name__}.{command}"), command.capitalize())
