"""`lbmlearn workspace`."""

import os
from argparse import ArgumentParser, Namespace

from lbmlearn.errors import InputError, RunError, import_extra, validating


def add_arguments(parser: ArgumentParser) -> None:
    project = os.environ.get("WANDB_PROJECT") or "lbmlearn"
    parser.add_argument("--project", default=project, help="by default WANDB_PROJECT, or lbmlearn")
    parser.add_argument("--entity", help="a user or a team; by default WANDB_ENTITY, or your own")
    parser.add_argument("--name", default="lbmlearn", help="the name of the saved view")


def run(arguments: Namespace) -> None:
    import_extra("wandb_workspaces", "workspace")
    from lbmlearn.dashboard.server import connected
    from lbmlearn.dashboard.workspace import make_workspace

    with connected() as api:
        entity = arguments.entity or api.settings["entity"] or api.default_entity
        if not entity:
            raise InputError("this W&B account has no default entity. Name one with --entity")
        with validating():
            workspace = make_workspace(entity, arguments.project, arguments.name)
        try:
            workspace.save()
        except Exception as error:  # the library passes on whatever its transport raises
            raise RunError(
                f"W&B did not save the workspace to {entity}/{arguments.project}: {error}. "
                "A project exists once it has a run: see `lbmlearn sync`"
            ) from None
        print(f"Saved the workspace: {workspace.url}")
