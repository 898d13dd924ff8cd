"""A stored config as the last of a command's defaults, so that what the user types goes on top.

Nothing that would import or run code is taken from it: the user must type that again.
"""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from lbmlearn.cli.hydra.configs import CONF, compose, keys_of, plain
from lbmlearn.errors import InputError
from lbmlearn.runs.identity import DIGESTS, below, leaves
from lbmlearn.runs.releases import renamed_settings

_GROUP, _OPTION = "lbmlearn_stored", "run"
_OF_THAT_JOB_ALONE = ("out", "resume", "start", "threads")
_RUN = re.compile(r"data\.(train|validation|test)\.[^.]+")
_REFERENCE = re.compile(r"\$\{[\w.]+\}")
_ABSENT = object()


def register(command: str, stored: Mapping[str, Any], typed: Sequence[str]) -> list[str]:
    """Put `stored` in Hydra's config store, and return the overrides that choose it.

    Only what differs from the shipped config is kept, so that keys go on quoting one another.
    """
    choices, replaced, custom = _groups(stored, typed)
    config = compose(command, choices)
    shipped, values = dict(leaves(plain(config, resolve=False))), _values(stored)
    sections = [str(key) for key in config if key not in ("hydra", *_OF_THAT_JOB_ALONE)]
    values |= dict.fromkeys(_further_runs(shipped, values))

    changes = OmegaConf.create()
    # A key that quotes another comes last: by then the other may have given it its value.
    for key in sorted(values, key=lambda key: bool(_interpolation(key, shipped))):
        value = values[key]
        if not below(key, *sections) or below(key, *replaced) or _is_retyped(key, shipped, typed):
            continue
        if value in (shipped.get(key, _ABSENT), OmegaConf.select(config, key, default=_ABSENT)):
            continue
        if not _runs_code(key, value):
            for node in (config, changes):
                OmegaConf.update(node, key, value, force_add=True)
        elif not below(key, *keys_of(typed)):
            raise InputError(
                f"the stored {key} would run code, so it is not read from a file. "
                f'If you trust it, type it again: "++{key}={_text(value)}"'
            )
    ConfigStore.instance().store(_OPTION, changes, _GROUP, package="_global_")
    foreign = [f"~{key}" for key in shipped if below(key, *custom) and key not in values]
    return [*(x for x in choices if x not in typed), f"+{_GROUP}={_OPTION}", *foreign]


def chosen_keys(overrides: Sequence[str]) -> frozenset[str]:
    """The keys that the user set: by these overrides, or in the stored config that they choose."""
    if _GROUP not in (keys := keys_of(overrides)):
        return keys
    changes = plain(ConfigStore.instance().load(f"{_GROUP}/{_OPTION}.yaml").node, resolve=False)
    return keys - {_GROUP} | {key for key, _ in leaves(changes)}


def _groups(stored: Mapping[str, Any], typed: Sequence[str]) -> tuple[list[str], ...]:
    """The stored config's groups, in three lists: the choices of shipped options, as overrides;
    the groups that the user now replaces; and those that hold an option of the user's own."""
    choices, replaced, custom = [], [], []
    for group in sorted(folder.name for folder in CONF.iterdir() if folder.is_dir()):
        name = stored[group].get("name") if isinstance(stored.get(group), dict) else None
        is_shipped, choice = name in _options(group), f"{group}={name}"
        if group in keys_of(typed) and not (is_shipped and choice in typed):
            replaced.append(group)
        elif is_shipped:
            choices.append(choice)
        elif name:
            custom.append(group)
    return choices, replaced, custom


def _further_runs(shipped: Mapping[str, Any], values: Mapping[str, Any]) -> list[str]:
    """The keys of the runs in the shipped mixture that the stored one lacks."""
    ours, theirs = (
        {run[0] for key in keys if (run := _RUN.match(key))} for keys in (shipped, values)
    )
    return sorted(ours - theirs)


def _values(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored values by dotted key. One that quoted its job's folder is as it was written, so
    that it does not lead a new job there."""
    values = renamed_settings(dict(leaves(stored)))
    written = {key: values.get(f"{DIGESTS}.{key}") for key in values}
    return values | {key: text for key, text in written.items() if "${" in str(text)}


def _interpolation(key: str, shipped: Mapping[str, Any]) -> str:
    """The interpolation that gives a key its value, or an empty string."""
    return next((str(v) for k, v in shipped.items() if below(key, k) and "${" in str(v)), "")


def _is_retyped(key: str, shipped: Mapping[str, Any], typed: Sequence[str]) -> bool:
    """Whether the user now adds this key, or sets one that it quotes."""
    added, interpolation = keys_of(o for o in typed if o[0] == "+"), _interpolation(key, shipped)
    quoted_keys = (re.search(rf"[{{:]{re.escape(k)}\b", interpolation) for k in keys_of(typed))
    return below(key, *added) or any(quoted_keys)


def _options(group: str) -> list[str]:
    return [file.stem for file in (CONF / group).glob("*.yaml")]


def _runs_code(key: str, value: Any) -> bool:
    """Whether a setting is a plugin, a `_target_` that is not shipped, or a resolver."""
    if key.endswith("._target_") and value in (None, *_shipped_targets()):
        return False
    text = f"{key}={_REFERENCE.sub('', repr(value))}"
    return below(key, "plugins") or "_target_" in text or "${" in text


def _shipped_targets() -> Iterator[str]:
    for file in CONF.glob("*/*.yaml"):
        yield from re.findall(r"_target_: (\w+\.[\w.]+)", file.read_text(encoding="utf-8"))


def _text(value: Any) -> str:
    """A value as it is typed in an override."""
    return yaml.safe_dump([value], default_flow_style=True, width=sys.maxsize).strip()[1:-1]
