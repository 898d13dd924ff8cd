"""Find the checkpoint to resume from, and make sure that it belongs to this run."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from lbmlearn.errors import InputError
from lbmlearn.runs.folder import CHECKPOINT
from lbmlearn.runs.identity import conflicts, identity

STATE_KEY = "lbmlearn"
"""The entry of a checkpoint that describes its run."""


def find_checkpoint(folder: Path, resume: Path | None, config: Mapping[str, Any]) -> Path | None:
    """The folder's own checkpoint, or else that of `resume`, a checkpoint or a run folder."""
    if (folder / CHECKPOINT).is_file():
        path = folder / CHECKPOINT
    elif resume is None:
        return None
    else:
        path = resume / CHECKPOINT if resume.is_dir() else resume
    if not path.is_file():
        raise InputError(f"resume={resume}: there is no checkpoint at {path}")
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        stored, done = state[STATE_KEY]["identity"], state["epoch"] + 1
    except (
        RuntimeError,
        pickle.UnpicklingError,
        EOFError,
        LookupError,
        OSError,
        TypeError,
        ValueError,
    ):
        raise InputError(f"{path} is cut off, damaged or not an lbmlearn checkpoint") from None
    if changes := conflicts(stored, identity(config)):
        raise InputError(f"{path} is a checkpoint of another config: {changes}")
    if done > (epochs := int(config["trainer"]["max_epochs"])):
        raise InputError(f"{path} has done {done} epochs, and this run asks for {epochs} in all")
    return path
