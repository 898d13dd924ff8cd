"""What the user types, made ready for Hydra, and Hydra's complaints, made ready for the user."""

import re
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lbmlearn.cli.hydra.configs import CONF, compose, keys_of, quoted
from lbmlearn.cli.hydra.stored import register
from lbmlearn.errors import InputError, from_extra
from lbmlearn.runs.folder import config_beside
from lbmlearn.runs.inputs import PATH_KEY

_GOING_ON = {"train": "resume", "simulate": "start"}
_WHOLE_DESCRIPTIONS = {"experiment", "study"}


def quote_paths(typed: Sequence[str], sweeping: bool = False) -> list[str]:
    """Let a path hold spaces, brackets, `=` and any alphabet, which Hydra's grammar does not."""

    def quote(override: str) -> str:
        key, _, value = override.partition("=")
        if not PATH_KEY.fullmatch(key.lstrip("+")) or value == "null" or value[:1] in "'\"":
            return override
        parts = value.split(",") if sweeping and key != "out" else [value]
        return f"{key}={','.join(quoted(Path(part).expanduser()) for part in parts)}"

    return list(map(quote, typed))


def name_monitors(command: str, typed: Sequence[str], folders: Sequence[str] = ()) -> list[str]:
    """The overrides, with `objective=METRIC` renamed to `monitor=METRIC`. Hydra would take it for
    an option of the group `objective`, whose files may also lie in the user's `folders`."""
    searched = (re.findall(r"file://([^,'\"\]]+)", x) for x in typed if "hydra.searchpath" in x)
    roots: list[Any] = (
        [CONF, *folders, *chain.from_iterable(searched)] if command == "train" else []
    )
    options = {file.stem for root in roots for file in Path(root).glob("objective/*.yaml")}

    def renamed(override: str) -> str:
        match = re.fullmatch(r"(\+*)objective=([^{].*)", override)
        if not match or options & set(re.findall(r"[^,'\"()]+", match[2])):
            return override
        return f"{match[1]}monitor={match[2]}"

    return list(map(renamed, typed))


def on_stored(
    command: str, typed: Sequence[str], stored: Mapping[str, Any] | None = None
) -> list[str]:
    """`typed`, on top of `stored` or else of the settings of the run that it goes on from."""
    if keys_of(typed) & _WHOLE_DESCRIPTIONS:
        return list(typed)
    given = [override for override in typed if override.startswith(f"{_GOING_ON.get(command)}=")]
    if not stored and given:
        override = OverridesParser.create().parse_overrides(given)[-1]
        if not override.is_sweep_override() and override.value() is not None:
            beside = config_beside(Path(str(override.value())))
            stored = beside if override.key_or_group in beside else {}  # not another command's
    if not stored:
        return list(typed)
    if command == "simulate":
        stored = _without_replaced_collision(stored, keys_of(typed))
    return [*register(command, stored, typed), *typed]


def _without_replaced_collision(stored: Mapping[str, Any], typed: Set[str]) -> Mapping[str, Any]:
    """The stored settings less their `operator` or `collision`, if the other one is typed."""
    other = {"operator": "collision", "collision": "operator"}
    replaced = {other[key] for key in other.keys() & typed} - typed
    return {key: value for key, value in stored.items() if key not in replaced}


@contextmanager
def explaining(command: str, typed: Sequence[str]) -> Iterator[None]:
    """Turn Hydra's errors into an `InputError` with the valid choices and without its internals."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(command, typed, error)) from None


def _explain(command: str, typed: Sequence[str], error: Exception) -> str:
    message = str(error).split("\nConfig search path:")[0].strip() or str(error.__cause__)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if (group, option) == ("hydra/sweeper", "optuna"):
            return f"hydra/sweeper=optuna needs hydra-optuna-sweeper, {from_extra('optuna')}"
        return f"{group}={option} is unknown; choose from {', '.join(error.options)}"
    if message.endswith("INTERVAL_SWEEP"):
        return "an interval needs a search: add hydra/sweeper=optuna"
    if match := re.match(r"Could not override '([\w.]+)'", message):
        parent = match[1].rpartition(".")[0]
        config = compose(command, _choices(command, typed))
        siblings = OmegaConf.select(config, parent)
        if not OmegaConf.is_dict(siblings):
            siblings, parent = config, ""
        keys = ", ".join(
            f"{parent}.{k}".lstrip(".") for k in siblings if k not in ("hydra", "_target_")
        )
        message = f"{match[1]} is not an option of `{command}`; choose from {keys}"
        if _is_open(parent, siblings):
            message += f". Add an argument of its own with +{match[1]}=..."
    return message


def _choices(command: str, typed: Sequence[str]) -> list[str]:
    """The typed overrides that choose an existing option of an existing group."""
    choices: list[str] = []
    for override in typed:
        group = override.partition("=")[0]
        if group.startswith("hydra/") or (CONF / group).is_dir():
            try:
                compose(command, [*choices, override])
            except HydraException:
                continue
            choices.append(override)
    return choices


def _is_open(parent: str, section: Any) -> bool:
    """Whether a section takes the arguments of a class, which no config lists in full."""
    return parent == "trainer" or (not parent.startswith("hydra") and bool(section.get("_target_")))
