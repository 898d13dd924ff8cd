"""Find a sweep's jobs, and group those that differ only in their seed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lbmlearn import runs
from lbmlearn.errors import InputError
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.identity import DIGESTS, below, changed_keys, identity, leaves
from lbmlearn.runs.operators import load

PAPER_TITLES = {"naive": "Naive", "sym": "Sym", "cons": "Cons", "sym_cons": "Sym+Cons"}
_WIDE_FROM = 0.1


@dataclass(frozen=True)
class Run:
    """A planned job. Without an operator, `problem` says why."""

    folder: Path
    seed: int
    operator: Operator | None = None
    problem: str = ""
    metrics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Variant:
    label: str
    architecture: str
    wide: bool
    """Whether it was trained on speeds far beyond the paper's 0.03."""
    soft: bool
    runs: list[Run]
    title: str
    """The label without the settings that tell it from others of its architecture."""
    config: dict[str, Any]

    @property
    def finished(self) -> list[tuple[Run, Operator]]:
        return [(run, run.operator) for run in self.runs if run.operator is not None]


class _Group(NamedTuple):
    config: dict[str, Any]
    settings: dict[str, Any]
    by_seed: dict[int, Run]


def collect(sweep: Path) -> list[Variant]:
    """Every training job below `sweep`, those that never started too."""
    if not sweep.is_dir():
        raise InputError(f"sweep={sweep} is not a folder")
    groups: list[_Group] = []
    for folder, config in runs.jobs_below(sweep).items():
        if {"seed", "symmetry", "conservation", "network"} <= config.keys():
            settings, run = _settings(config), _open(folder, config["seed"])
            group = next((g for g in groups if not changed_keys(g.settings, settings)), None)
            if group is None:
                groups.append(group := _Group(config, settings, {}))
            if run.operator or run.seed not in group.by_seed:
                group.by_seed[run.seed] = run
    found = [run for group in groups for run in group.by_seed.values()]
    if not any(run.operator for run in found):
        example = f" that can be used. The first job: {found[0].problem}" if found else ""
        raise InputError(f"sweep={sweep} holds no finished training run{example}")

    configs = [group.config for group in groups]
    titles = _titles(configs)
    variants = [
        Variant(
            label,
            runs.architecture_name(config),
            _is_wide(config),
            config["conservation"]["name"] == "soft",
            list(by_seed.values()),
            title,
            config,
        )
        for (config, _, by_seed), title, label in zip(
            groups, titles, _labels(titles, configs), strict=True
        )
    ]
    rank = {name: i for i, name in enumerate(PAPER_TITLES)}
    return sorted(variants, key=lambda v: (v.wide, v.soft, rank.get(v.architecture, 9), v.label))


def telling_apart(configs: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each config's values of the keys in which they differ."""
    first, *others = map(_settings, configs)
    keys = sorted({key for other in others for key in changed_keys(first, other)})

    def shown(key: str, values: dict[str, Any]) -> Any:
        digest = values.get(f"{DIGESTS}.{key}")
        return f"{values.get(key)} ({digest[:6]})" if digest else values.get(key)

    return [{key: shown(key, dict(leaves(config))) for key in keys} for config in configs]


def _open(folder: Path, seed: int) -> Run:
    if (state := runs.state(folder)) != "finished":
        message = runs.read_json(folder / runs.STATUS).get("message")
        return Run(folder, seed, problem=f"{state}: {message}" if message else state)
    try:
        operator = load(folder / runs.OPERATOR)
    except InputError as error:
        return Run(folder, seed, problem=str(error))
    return Run(folder, seed, operator, metrics=runs.read_json(folder / runs.METRICS))


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """What decides the weights, but for the seed."""
    ignored = ("seed", "rollouts", "engine", "plugins", f"{DIGESTS}.resume")
    return {key: value for key, value in identity(config).items() if not below(key, *ignored)}


def _is_wide(config: dict[str, Any]) -> bool:
    u_max = config.get("data", {}).get("u_max")
    return isinstance(u_max, int | float) and u_max > _WIDE_FROM


def _titles(configs: list[dict[str, Any]]) -> list[str]:

    def title(config: dict[str, Any]) -> str:
        name = runs.architecture_name(config)
        text = PAPER_TITLES.get(name) or "+".join(map(str.capitalize, name.split("_")))
        if config["conservation"]["name"] == "soft":
            text += f" alpha={config['conservation'].get('alpha')}"
        return text + (" (wide)" if _is_wide(config) else "")

    def recipe(config: dict[str, Any]) -> str:
        return str(config.get("recipe", {}).get("name"))

    mixed = len(set(map(recipe, configs))) > 1
    return [title(config) + (f", {recipe(config)}" if mixed else "") for config in configs]


def _labels(titles: list[str], configs: list[dict[str, Any]]) -> list[str]:
    """The title, and whatever else tells a variant from the others of its title."""
    labels = list(titles)
    for title in set(titles):
        alike = [i for i, other in enumerate(titles) if other == title]
        for i, settings in zip(alike, telling_apart([configs[i] for i in alike]), strict=True):
            for key, value in settings.items():
                labels[i] += f", {key}={float(f'{value:.6g}') if type(value) is float else value}"
    return labels
