"""From Hydra's configs to plain data."""

import re
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf

from lbmlearn.errors import InputError
from lbmlearn.runs import inputs
from lbmlearn.runs.identity import DIGESTS, leaves

_PACKAGE = Path(__file__).parents[2]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
VERSION_BASE = "1.3"


@contextmanager
def own_hydra() -> Iterator[None]:
    """Put Hydra's singletons aside, since the caller may be a Hydra app too."""
    instances, kinds = Singleton._instances, (GlobalHydra, HydraConfig, JobRuntime, VersionBase)
    theirs = {kind: instances.pop(kind) for kind in kinds if kind in instances}
    try:
        yield
    finally:
        for kind in kinds:
            instances.pop(kind, None)
        instances.update(theirs)  # type: ignore[arg-type]


def compose(command: str, overrides: Sequence[str]) -> DictConfig:
    """A command's config, with its `hydra` section."""
    with own_hydra(), hydra.initialize_config_dir(str(CONF), command, VERSION_BASE):
        return hydra.compose(command, list(overrides), return_hydra_config=True)


def plain(config: DictConfig, *, resolve: bool) -> dict[str, Any]:
    """The config as plain data, without its `hydra` section."""
    task = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    if resolve and (missing := OmegaConf.missing_keys(task)):
        raise InputError(f"{min(missing)}=... is required")
    return OmegaConf.to_container(task, resolve=resolve)  # type: ignore[return-value]


def resolve(
    config: DictConfig, typed: Set[str] = frozenset(), origin: Path | None = None
) -> dict[str, Any]:
    """A job's config as it is stored.

    `typed` are the keys that the user overrode. `origin` is where they stood, if the job has moved.
    """
    settings = plain(config, resolve=True)
    _drop_foreign_options(settings, typed)
    with chdir(origin or "."):
        digests = inputs.digests(settings)
    # What quotes the clock or the job's folder counts as it was written.
    for key, value in leaves(plain(config, resolve=False)):
        if re.search(r"\$\{(hydra|now):", str(value)):
            digests.setdefault(key, str(value))
    if origin and origin != Path.cwd():
        settings = _relocated(settings, origin)
    return settings | {DIGESTS: digests}


def keys_of(overrides: Iterable[str]) -> frozenset[str]:
    return frozenset(override.partition("=")[0].lstrip("+~") for override in overrides)


def quoted(text: object) -> str:
    """`text` as the value of an override, whatever characters it holds."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), str(text))
    return f"'{escaped}'"


def _drop_foreign_options(settings: dict[str, Any], typed: Set[str]) -> None:
    """An experiment sets options of its own optimiser, network and data. Where the user, or an
    experiment that builds on it, chose another, leave out those that it does not have."""
    for group in {"optimizer"} & settings.keys() | typed & {"network", "data"}:
        if "experiment" in typed and (file := _file_of(group, settings[group].get("name"))):
            of_experiments = set().union(*(_options(x, group) for x in CONF.glob("experiment/*")))
            for key in of_experiments - _options(file, group, file_is_group=True):
                if f"{group}.{key}" not in typed:
                    settings[group].pop(key, None)


def _file_of(group: str, name: object) -> Path | None:
    """The shipped file of a group's option, or else the user's own that this job has chosen."""
    files = [CONF / group / f"{name}.yaml"]
    if HydraConfig.initialized():
        runtime = HydraConfig.get().runtime
        folders = (source.path for source in runtime.config_sources if source.schema == "file")
        files += [Path(folder, group, f"{runtime.choices.get(group)}.yaml") for folder in folders]
    return next(filter(Path.is_file, files), None)


def _options(file: Path, group: str, file_is_group: bool = False) -> set[str]:
    content: Any = OmegaConf.load(file)
    return set(content.get(group, content if file_is_group else ()))


def _relocated(node: dict[str, Any], origin: Path, prefix: str = "") -> dict[str, Any]:
    return {
        key: _relocated(value, origin, f"{prefix}{key}.")
        if isinstance(value, dict)
        else inputs.relocated(f"{prefix}{key}", value, origin)
        for key, value in node.items()
    }
