"""A connection to the user's W&B server, or a quick word on why there is none."""

import os
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import urlopen

import wandb

from lbmlearn.errors import InputError, RunError
from lbmlearn.training.environment import environment_defaults

_PATIENCE = 5  # seconds


@contextmanager
def connected() -> Iterator[wandb.Api]:
    """W&B's API, online within the block even in a shell that keeps its trainings offline."""
    with ExitStack() as held:
        if mode := os.environ.pop("WANDB_MODE", None):
            held.callback(os.environ.update, WANDB_MODE=mode)
        held.enter_context(
            environment_defaults(
                WANDB_MODE="online", WANDB_ERROR_REPORTING="false", WANDB_SILENT="true"
            )
        )
        wandb.teardown()  # it reads the environment once
        held.callback(wandb.teardown)
        api = _log_in()
        # For `wandb sync`, which runs in other folders and would miss this one's settings file.
        held.enter_context(environment_defaults(WANDB_BASE_URL=api.settings["base_url"]))
        yield api


def rows_on_server(api: wandb.Api, entity: str, project: str, run_id: str) -> int:
    """The length of a run's history, which is 0 if the server has no such run."""
    api.flush()
    try:
        return api.run(f"{entity or api.default_entity}/{project}/{run_id}").lastHistoryStep + 1
    except (wandb.Error, ValueError) as error:
        if "not find" in str(error) or "not found" in str(error):
            return 0
        raise RunError(f"the server does not say how much of it has arrived: {error}") from None


def _log_in() -> wandb.Api:
    try:
        if not wandb.login(prompt=False, verify=False):
            raise wandb.Error("none is set")
    except wandb.Error as error:
        raise InputError(
            f"no usable W&B API key ({error}). Run `wandb login`, or set WANDB_API_KEY"
        ) from None
    except ValueError as error:
        raise InputError(f"a setting of W&B is unusable: {error}") from None
    url = wandb.setup().settings.base_url
    _require_answer(url)
    try:
        return wandb.Api(timeout=2 * _PATIENCE)
    except wandb.Error as error:
        raise RunError(f"{error}. If the key is wrong, run `wandb login --relogin`") from None


def _require_answer(url: str) -> None:
    """Raise unless anything answers at `url`, where W&B's own client would go on trying."""
    try:
        urlopen(url, timeout=_PATIENCE).close()
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        if not isinstance(error, HTTPError) and not isinstance(cause, ssl.SSLError):
            raise RunError(
                f"cannot reach the W&B server at {url}: {cause}. "
                "Run this on a machine with a network; a copy of the folder will do"
            ) from None
