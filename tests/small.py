"""Overrides that make any command of the manual quick, and leave the rest of it as it is typed."""

from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

from support import compose

_TINY_FLOW = "{name:decaying_turbulence,size:12,reynolds:750,steps:40}"


def first_job(command, arguments):
    """The config of a command, or of the first job of its sweep."""
    overrides, words = [], iter(arguments)
    for word in words:
        if word == "--config-dir":
            overrides.append(f"hydra.searchpath=['file://{Path(next(words)).resolve()}']")
        elif word != "-m":
            overrides.append(_first_value(word))
    return compose(command, *overrides)


def _first_value(word):
    override = OverridesParser.create().parse_override(word)
    if override.is_interval_sweep():
        return f"{override.get_key_element()}={override.value().start}"
    if override.is_sweep_override():
        return f"{override.get_key_element()}={next(override.sweep_string_iterator())}"
    return word


def small(command, arguments):
    config = first_job(command, arguments)
    typed = [_first_value(word) if word.startswith("seed=") else word for word in arguments]
    if "hydra/launcher=local" in typed:
        typed.append("hydra.launcher.n_jobs=1")  # which starts no other process
    shorten = {
        "train": _train,
        "evaluate": _evaluate,
        "simulate": _simulate,
        "report": _report,
        "compare": _compare,
    }
    return [*typed, *(shorten[command](config) if command in shorten else [])]


def _train(config):
    yield from ("trainer.max_epochs=1", *_benchmarks(config))
    if config["data"]["name"] in ("synthetic", "simulation"):
        yield from ("data.size=200", "data.validation_size=20", "data.test_size=20")
    if config["network"]["name"] == "mlp":
        yield "network.width=4"
    if "iterations" in config["optimizer"]:
        yield "optimizer.iterations=2"
    if config["data"]["name"] in ("mixture", "fields"):
        yield from ("data.grid=12", "data.stable_speed=null", "network.terms=['xx = ux ux_xx']")
        yield "network.walls=false"  # or the run ends on long rollouts in boxes
    if config["data"]["name"] == "flows":
        yield from ("++flow.size=12", "++flow.steps=120", "recipe.windows=1", "recipe.unroll=4")
        yield from ("data.refine=2", "data.fields=1", "data.test_fields=1", "network.width=2")
    if config["data"]["name"] == "mixture":
        yield "data.refine=2"
        yield "++data.perturbed_boxes=0"
        for runs in ("train", "validation", "test", "over_tau"):
            yield from (f"data.{runs}.{run}=null" for run in config["data"].get(runs, ()))
        for split in ("train", "validation", "test"):
            yield f"+data.{split}.small={{name:decaying_turbulence,steps:40}}"


def _evaluate(config):
    yield from _benchmarks(config)
    if "path" not in config["data"] and "closure" not in config["operator"]:
        yield "data.test_size=20"


def _benchmarks(config):
    yield from ("rollouts.figures=false", "rollouts.linear=false", "engine=torch")
    yield "rollouts.driven=false"
    for name, flow in config["rollouts"]["flows"].items():
        if flow is not None:
            yield f"++rollouts.flows.{name}={{size:8,steps:10}}"


def _simulate(config):
    yield from ("frames=2", f"++flow.steps={40 if config['start'] else 20}")
    if (config.get("lattice") or {}).get("name", "").startswith("d3"):
        yield f"flow.size={min(config['flow']['size'] or 24, 24)}"


def _report(config):
    yield from ("taylor_green.steps=20", "high_reynolds=null", "cavity=null", "engine=torch")


def _compare(config):
    if list(config["cases"]) == ["trained"]:
        yield from ("rivals=[bgk]", "engine=torch")
        return
    yield from (f"cases.{name}=null" for name in config["cases"])
    yield from ("rivals=[bgk]", f"+cases.small={{flow:{_TINY_FLOW},fields:1,refine:2}}")
