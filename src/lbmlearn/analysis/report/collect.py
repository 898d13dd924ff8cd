"""Find a sweep's jobs, and group those that differ only in their seed."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbmlearn import runs
from lbmlearn.errors import InputError
from lbmlearn.operators.file import load_operator
from lbmlearn.operators.operator import Operator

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

    @property
    def finished(self) -> list[tuple[Run, Operator]]:
        return [(run, run.operator) for run in self.runs if run.operator is not None]


def collect(sweep: Path) -> list[Variant]:
    """Every training job below `sweep`, those that never started too."""
    if not sweep.is_dir():
        raise InputError(f"sweep={sweep} is not a folder")
    groups: dict[str, dict[int, Run]] = defaultdict(dict)
    configs = {}
    for folder, config in dict(_jobs(sweep)).items():
        if {"seed", "symmetry", "conservation", "network"} <= config.keys():
            key = json.dumps(_settings(config), sort_keys=True)
            configs[key], run = config, _open(folder, config["seed"])
            if run.operator or run.seed not in groups[key]:
                groups[key][run.seed] = run
    if not any(run.operator for group in groups.values() for run in group.values()):
        raise InputError(f"sweep={sweep} holds no finished training run")

    labels = _labels(list(configs.values()))
    variants = [
        Variant(
            label,
            runs.architecture_name(config),
            _is_wide(config),
            config["conservation"]["name"] == "soft",
            list(groups[key].values()),
        )
        for label, (key, config) in zip(labels, configs.items(), strict=True)
    ]
    rank = {name: i for i, name in enumerate(PAPER_TITLES)}
    return sorted(variants, key=lambda v: (v.wide, v.soft, rank.get(v.architecture, 9), v.label))


def _jobs(sweep: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for plan in sorted(sweep.rglob(runs.PLAN)):
        yield from ((plan.parent / name, config) for name, config in runs.read_json(plan).items())
    for file in sorted(sweep.rglob(runs.CONFIG)):
        if config := runs.read_json(file):
            yield file.parent, config


def _open(folder: Path, seed: int) -> Run:
    if (state := runs.state(folder)) != "finished":
        message = runs.read_json(folder / runs.STATUS).get("message")
        return Run(folder, seed, problem=f"{state}: {message}" if message else state)
    try:
        operator = load_operator(folder / runs.OPERATOR)
    except InputError as error:
        return Run(folder, seed, problem=str(error))
    return Run(folder, seed, operator, metrics=runs.read_json(folder / runs.METRICS))


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """What decides the weights, but for the seed. A recipe acts through other keys."""
    ignored = ("seed", "rollouts.", "engine", "plugins", "recipe.")
    return {k: v for k, v in runs.identity(config).items() if not k.startswith(ignored)}


def _is_wide(config: dict[str, Any]) -> bool:
    u_max = config.get("data", {}).get("u_max")
    return isinstance(u_max, int | float) and u_max > _WIDE_FROM


def _labels(configs: list[dict[str, Any]]) -> list[str]:
    """The architecture, and whatever else tells a variant from the others of its name."""

    def title(config: dict[str, Any]) -> str:
        name = runs.architecture_name(config)
        text = PAPER_TITLES.get(name) or "+".join(map(str.capitalize, name.split("_")))
        if config["conservation"]["name"] == "soft":
            text += f" alpha={config['conservation'].get('alpha')}"
        return text + (" (wide)" if _is_wide(config) else "")

    def recipe(config: dict[str, Any]) -> str:
        return str(config.get("recipe", {}).get("name"))

    mixed = len(set(map(recipe, configs))) > 1
    titles = [title(config) + (f", {recipe(config)}" if mixed else "") for config in configs]
    settings, counts, labels = list(map(_settings, configs)), Counter(titles), []
    for own_title, own in zip(titles, settings, strict=True):
        rivals = [other for t, other in zip(titles, settings, strict=True) if t == own_title]
        keys = sorted(key for key in own if any(other.get(key) != own[key] for other in rivals))
        details = [f"{key}={own[key]}" for key in keys] if counts[own_title] > 1 else []
        labels.append(", ".join([own_title, *details]))
    return labels
