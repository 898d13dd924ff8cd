"""A stored config as overrides, so that what the user types goes on top of it.

Nothing that would import or run code is taken from it: the user must type that again.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from lbmlearn import runs
from lbmlearn.cli.configs import CONF, compose, keys_of, plain, quoted
from lbmlearn.errors import InputError
from lbmlearn.identity import DIGESTS, below, leaves

_OF_THAT_JOB_ALONE = ("out", "resume", "start", "threads")
_KEY = re.compile(r"[\w-]+(\.[\w-]+)*")
_REFERENCE = re.compile(r"\$\{[\w.]+\}")
_ABSENT = object()


def config_beside(path: Path) -> dict[str, Any]:
    """That of a run folder, or of the run whose file `path` is; empty if there is none."""
    is_checkpoint = path.parent.name == Path(runs.CHECKPOINT).parent.name
    folder = path if path.is_dir() else path.parent.parent if is_checkpoint else path.parent
    return runs.read_json(folder / runs.CONFIG) if path.exists() else {}


def as_overrides(command: str, stored: Mapping[str, Any], typed: Sequence[str]) -> list[str]:
    """The fewest overrides that give `stored`, so that its keys go on quoting one another."""
    groups = {folder.name for folder in CONF.iterdir() if folder.is_dir()}
    names = {g: stored[g].get("name") for g in sorted(groups) if isinstance(stored.get(g), dict)}
    shipped = {g: f"{g}={name}" for g, name in names.items() if name in _options(g)}
    replaced = [g for g in groups & keys_of(typed) if shipped.get(g) not in typed]
    choices = [choice for group, choice in shipped.items() if group not in replaced]
    config = compose(command, choices)
    written, values = dict(leaves(plain(config, resolve=False))), dict(leaves(stored))
    # A key that quoted its job's folder must not lead a new job there.
    values |= {k: v for k in values if "${" in str(v := values.get(f"{DIGESTS}.{k}"))}

    def formula(key: str) -> str:
        """The interpolation that gives a key its value, if one does."""
        return next((str(v) for k, v in written.items() if below(key, k) and "${" in str(v)), "")

    def is_retyped(key: str) -> bool:
        quotes = (re.search(rf"[{{:]{re.escape(k)}\b", formula(key)) for k in keys_of(typed))
        return below(key, *replaced, *keys_of(o for o in typed if o[0] == "+")) or any(quotes)

    own = [g for g, name in names.items() if name and g not in (*shipped, *replaced)]
    overrides = [choice for choice in choices if choice not in typed]
    overrides += [f"~{key}" for key in written if below(key, *own) and key not in values]
    for key, value in sorted(values.items(), key=lambda item: bool(formula(item[0]))):
        if not below(key, *config.keys() - {"hydra", *_OF_THAT_JOB_ALONE}) or is_retyped(key):  # type: ignore[arg-type]
            continue
        if not _KEY.fullmatch(key):
            raise InputError(f"the stored config has the key {key!r}, which no override can name")
        if value in (written.get(key, _ABSENT), OmegaConf.select(config, key, default=_ABSENT)):
            continue
        if not _runs_code(key, value):
            OmegaConf.update(config, key, value, force_add=True)
            overrides.append(f"++{key}={_text(value)}")
        elif not below(key, *keys_of(typed)):
            raise InputError(
                f"the stored {key} would run code, so it is not read from a file. "
                f'If you trust it, type it again: "++{key}={_text(value)}"'
            )
    return overrides


def _options(group: str) -> list[str]:
    return [file.stem for file in (CONF / group).glob("*.yaml")]


def _runs_code(key: str, value: Any) -> bool:
    """A plugin, a `_target_` that is not shipped, or a resolver, which could build one."""
    if key.endswith("._target_") and value in (None, *_shipped_targets()):
        return False
    text = f"{key}={_REFERENCE.sub('', _text(value))}"
    return key == "plugins" or "_target_" in text or "${" in text


def _shipped_targets() -> Iterator[str]:
    for file in CONF.glob("*/*.yaml"):
        yield from re.findall(r"_target_: (\w+\.[\w.]+)", file.read_text(encoding="utf-8"))


def _text(value: Any) -> str:
    """A value in the grammar of overrides."""
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, dict):
        if odd := [key for key in value if not _KEY.fullmatch(str(key))]:
            raise InputError(
                f"the stored config has the key {odd[0]!r}, which no override can name"
            )
        return "{" + ",".join(f"{key}:{_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        return repr(value)
    return quoted(value) if isinstance(value, str) else json.dumps(value)
