"""The figures of the README and the guides are those of the data files in `results`.

A row of `FIGURES` ties a phrase of a page to what gives the values in its braces.
"""

import math
import re
from operator import truediv
from statistics import median

import pytest

import lbmlearn
from benchmarks import overview
from lbmlearn.analysis.closure.benchmark import CORRELATED
from lbmlearn.operators.file import pretrained_names
from pages import read
from support import ROOT, table

SEED_0 = "Stencil, seed 0"


def rows(file, **where):
    found = [row for row in table(ROOT / "results" / file) if row.items() >= where.items()]
    assert found, f"{file} has no row with {where}"
    return found


def column(file, name, **where):
    """The numbers of a column, in the rows that have the values of `where`. Of an entry such as
    `3 / 2 = 1.5` or `30x`, the ratio."""
    return [float(row[name].rpartition("=")[2].rstrip("x")) for row in rows(file, **where)]


def span(*columns):
    values = [value for column in columns for value in column]
    return min(values), max(values)


def score(study, case, operator, name="velocity_error"):
    return column(f"{study}/comparison.csv", name, case=case, operator=operator)[0]


def learned(study, case, name):
    """Of each seed of the study's own closure."""
    found = rows(f"{study}/comparison.csv", case=case, learned="1")
    return [float(row[name]) for row in found if "seed" in row["operator"]]


def best_rival(study, case, name="velocity_error"):
    grid = rows(f"{study}/comparison.csv", case=case)[0]["grid"]
    return min(column(f"{study}/comparison.csv", name, case=case, learned="0", grid=grid))


def share(study, case):
    return score(study, case, SEED_0) / best_rival(study, case)


def resolution_and_share(study, case):
    return score(study, case, SEED_0, "cells_per_wave"), share(study, case)


def time_over(rival):
    ours, theirs = (score("closure", "finer_reference", x, "seconds") for x in (SEED_0, rival))
    return ours / theirs


def wall_closure_in_boxes():
    errors = [
        row for row in rows("driven/decaying.csv")
        if row["operator"].startswith("wall") and row["case"] in ("box_505", "box_515", "box_525")
    ]  # fmt: skip
    return median(
        float(x["velocity_error"]) / best_rival("closure_walls", x["case"]) for x in errors
    )


def finite(operator):
    modes = column("driven/survival.csv", "period_two", operator=operator)
    return sum(map(math.isfinite, modes)), len(modes)


def speed(file, name, **where):
    return column(f"speed/{file}.csv", name, **where)


def closure_steps(*names):
    places = "In the cache", "Beyond it"
    return [
        x for name in names for at in places for x in speed("closures", at, Operator=f"`{name}`")
    ]


def guard_cost():
    guarded, plain = closure_steps("stencil"), closure_steps("stencil_unguarded")
    return max(a / b for a, b in zip(guarded, plain, strict=True))


def lenn(dimension):
    """How many times quicker, and less accurate, it is than the group average."""
    average, own = speed(
        "symmetries", "Time per cell (us)", Lattice=f"d{dimension}q{10 * dimension - 11}"
    )
    errors = (
        median(column(f"accuracy/{x}_{dimension}d.csv", "msre")) for x in ("lenn", "group_average")
    )
    return average / own, round(next(errors) / next(errors), -1)


def seeds(study, variant, name):
    return [float(x[name] or "nan") for x in rows(f"{study}/seeds.csv", variant=variant)]


def vortices_kept(study, variant):
    errors = seeds(study, variant, "taylor_green/field_error")
    return sum(error < 0.1 for error in errors), len(errors)


def in_both_studies(count):
    variants = "Naive", "Sym", "Cons", "Sym+Cons"
    return tuple(count(study, x) for x in variants for study in ("paper", "notebook"))


def cavity_errors(study, size):
    return [x for x in seeds(study, "Sym+Cons", f"cavity_re100_L{size}/centreline_error") if x >= 0]


def forecast(operator):
    return tuple(score("forced", "forecast", operator, x) for x in ("correlation_time", "seconds"))


def tutorial(*figures):
    return tuple(column("tutorials/figures.csv", "value", figure=x)[0] for x in figures)


def printed(run):
    """The rows of a run's table that the tutorial shows."""
    static = (f"static/{x}" for x in ("msre", "P2_symmetry", "P3_mass", "P3_momentum"))
    names = *static, "taylor_green/field_error", "linear/stable_speed"
    return " ".join(f"{name} {tutorial(f'{run}/{name}')[0]:.5g}" for name in names)


def minutes(page):
    found = rows("tutorials/figures.csv", page=page)
    return sum(float(row["value"]) for row in found if row["figure"].startswith("seconds/")) / 60


FIGURES = {
    "README.md": {
        "in {} of {} seeds, and the one with symmetry and conservation in {}.": lambda: (
            *vortices_kept("paper", "Naive"),
            vortices_kept("paper", "Sym+Cons")[0],
        ),
        "keep the vortex in only {} of {}": lambda: vortices_kept("notebook", "Sym+Cons"),
        "a step up to {:.1f} times as long": guard_cost,
        "stays finite in {} of {} random": lambda: finite("stencil"),
        "at {:.1f} to {:.1f} times lbmpy's": lambda: span(speed("lbmpy", "One thread")),
        "training has {} seeds here": lambda: vortices_kept("paper", "Sym+Cons")[1],
    },
    "docs/tutorial.md": {
        "take {:.0f} minutes in all": lambda: minutes("tutorial"),
        "about {:.0f} s the first time": lambda: round(*tutorial("seconds/naive"), -1),
        "{} FAIL: the operator loses taylor_green (field_error is {:.2g},": lambda: (
            printed("naive"),
            *tutorial("naive/taylor_green/field_error"),
        ),
        "{} PASS": lambda: printed("sym_cons"),
        "only {:.0f} times smaller": lambda: truediv(
            *tutorial("naive/static/msre", "sym_cons/static/msre")
        ),
        "vortex is within {:.0%}": lambda: tutorial("sym_cons/taylor_green/field_error"),
        "about {:.0f} s on one": lambda: round(*tutorial("seconds/sweep"), -1),
        "for {} of Naive, {} of Cons, {} of Sym and {} of Sym+Cons": lambda: tuple(
            vortices_kept("quick", x)[0] for x in ("Naive", "Cons", "Sym", "Sym+Cons")
        ),
    },
    "docs/own-closure.md": {
        "takes {:.0f} minutes in all": lambda: minutes("own_closure"),
        "takes about {:.0f} s": lambda: round(*tutorial("seconds/train"), -1),
        "about {:.3f}, and its base's, the *control*, {:.3f}": lambda: tutorial(
            "rollout/velocity_error", "rollout/control_error"
        ),
        "BGK | {:.3f} | | Smagorinsky, tuned | {:.3f}": lambda: tutorial(
            "compare/bgk", "compare/smagorinsky"
        ),
        "moments, tuned | {:.3f} | | Your closure | {:.3f}": lambda: tutorial(
            "compare/central_mrt", "compare/learned"
        ),
        "now {:.0%} off, where it was {:.0%}": lambda: tutorial(
            "after/linear/viscosity_error", "before/linear/viscosity_error"
        ),
        "gone from {:.3f} to {:.3f}": lambda: tutorial(
            "before/closure/velocity_error", "after/closure/velocity_error"
        ),
    },
    "docs/closure.md": {
        "blocks | {:.2f} to {:.2f}.": lambda: span(
            [share("driven", x) for x in ("cavity_1000", "cavity_400", "one_block", "two_blocks")]
        ),
        "decaying boxes | about {:.1f}": wall_closure_in_boxes,
        "in a stream | {:.1f} to {:.1f}.": lambda: span(
            [share("driven", x) for x in ("drawn_body", "curved_body")]
        ),
        "400 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure", "grid_32"),
        "800 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure", "turbulence"),
        "1,200 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure", "grid_96"),
        "8,000 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure", "long"),
        "756 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure_walls", "box_cost"),
        "1,570 steps | {:.1f} | {:.2f}": lambda: resolution_and_share("closure_3d", "re_400"),
        "takes {:.0%} of the time of central moments there, and {:.0%} of": lambda: (
            time_over("central_mrt on 128^2"),
            time_over("bgk on 128^2"),
        ),
        "3D it has about the error of central moments on 96³, in {:.0%}": lambda: (
            score("closure_3d", "re_400", SEED_0, "seconds")
            / score("closure_3d", "re_400", "central_mrt on 96^3", "seconds")
        ),
    },
    "docs/operators.md": {
        "{:.0f} to {:.0f} times quicker": lambda: span([lenn(2)[0], lenn(3)[0]]),
        "{:.0f} to {:.0f} times less accurate": lambda: span([lenn(2)[1], lenn(3)[1]]),
        "a squared relative error below 1e{}, in at most {:.1f} s": lambda: (
            math.ceil(
                math.log10(
                    max(column("accuracy/trt.csv", "msre") + column("accuracy/mrt.csv", "msre"))
                )
            ),
            max(
                column("accuracy/trt.csv", "training_seconds")
                + column("accuracy/mrt.csv", "training_seconds")
            ),
        ),
    },
    "docs/performance.md": {
        "{:.1f} to {:.1f} times lbmpy's": lambda: span(speed("lbmpy", "One thread")),
        "takes {:.1f} to {:.1f} times one of central": lambda: span(
            closure_steps("stencil", "stencil_3d")
        ),
        "up to {:.1f} times as long": guard_cost,
        "takes {:.1f} times one of `stencil`": lambda: speed("wall", "Ratio")[0],
        "{:.1f} times as fast as in lettuce, or {:.1f}": lambda: tuple(speed("unrolled", "Ratio")),
        "{:.1f} to {:.1f} times float64's": lambda: span(speed("float32", "float32 over float64")),
        "{:.0f} times plain Lightning's with ReLU, and {:.0f} to {:.0f}": lambda: (
            speed("training", "Gain")[0],
            *span(speed("training", "Gain")[2:]),
        ),
        "has {:.1f} of the kernel's speed and needs {:.1f} copies": lambda: (
            *speed("simulate", "Its rate over the kernel's"),
            *speed("simulate", "Copies of the field"),
        ),
        "takes {:.1f} to {:.1f} GB, and {:.1f} to {:.1f} GB": lambda: (
            *span(speed("memory", "Peak in float64 (GB)")),
            *span(speed("memory", "Peak in float32 (GB)")),
        ),
    },
    "docs/reproduction.md": {
        "field is {:.0%} off in the median seed | {:.2f} of": lambda: (
            median(seeds("paper", "Sym+Cons", "taylor_green/field_error")),
            *cavity_errors("paper", 256),
        ),
        "{:.0%} off in the median seed, against": lambda: median(
            seeds("notebook", "Sym+Cons", "taylor_green/field_error")
        ),
        "at most {:.3f} off, on seven": lambda: max(cavity_errors("notebook", 256)),
        "step 1000" + 4 * " | {}, {}": lambda: in_both_studies(lambda *x: vortices_kept(*x)[0]),
        "Re = 10" + 4 * " | {}, {}": lambda: in_both_studies(
            lambda *x: sum(value == 1 for value in seeds(*x, "cavity/converged"))
        ),
        "It is {:.2f} of the lid speed off with ReLU, and {:.2f} with": lambda: tuple(
            median(cavity_errors(study, 128)) for study in ("paper", "notebook")
        ),
    },
    "docs/forced.md": {
        "moments on 64² | {:.1f} | {:.2g}": lambda: forecast("central_mrt"),
        "`stencil` on 64² | {:.1f} | {:.2g}": lambda: forecast("stencil"),
        "`cnn_closure` on 64² | {:.1f} | {:.2g}": lambda: forecast("cnn_closure, seed 0"),
        "moments on 128² | {:.1f} | {:.2g}": lambda: forecast("central_mrt on 128^2"),
        "past the end | {1:.2g}": lambda: forecast("spectral on 96^2"),
        "512² | {:.1f} | {:.2g}": lambda: (
            *column("forced/jax_cfd.csv", "correlation_time", grid="512"),
            *column("forced/jax_cfd_times.csv", "seconds", grid="512"),
        ),
        "falls to {}": lambda: CORRELATED,
        "within {}% in runs": lambda: math.ceil(
            100
            * max(column("forced/comparison.csv", "spectrum_error", case="climate", learned="1"))
        ),
    },
    "docs/subgrid.md": {
        "times | {:.3f} to {:.3f} | {:.3f} | {:.3f}": lambda: (
            *span(learned("subgrid", "forced", "log_spectrum_error")),
            score("subgrid", "forced", "smagorinsky", "log_spectrum_error"),
            min(column("subgrid/cautious.csv", "log_spectrum_error")),
        ),
        "64³ | {:.3f} to {:.3f} | blows up | {:.3f}": lambda: (
            *span(learned("subgrid", "re_1600", "dissipation_error")),
            min(column("subgrid/cautious.csv", "dissipation_error")),
        ),
        "takes {:.1f} times one": lambda: max(column("subgrid/step.csv", "over_tuned")),
    },
    "docs/snapshots.md": {
        "with {:.0%} more error": lambda: (
            column("snapshots/errors.csv", "error", trained_on="spectral snapshots")[0]
            / column("snapshots/errors.csv", "error", trained_on="own references")[0]
            - 1
        ),
    },
}
RESULTS = {
    "README.md": ["Results"],
    "docs/closure.md": ["Results"],
    "docs/forced.md": ["Which closure"],
    "docs/performance.md": ["What to expect", "Whole runs"],
    "docs/subgrid.md": ["Results"],
}


def text_of(page):
    return " ".join(read(page).split())


def filled(page, phrase):
    values = FIGURES[page][phrase]()
    return phrase.format(*values) if isinstance(values, tuple) else phrase.format(values)


@pytest.mark.parametrize(("page", "phrase"), [(x, y) for x in FIGURES for y in FIGURES[x]])
def test_a_figure_is_that_of_its_source(page, phrase):
    assert filled(page, phrase) in text_of(page)


def test_the_readme_has_the_table_of_the_studies():
    assert overview.table() in read("README.md")


@pytest.mark.parametrize("page", RESULTS)
def test_no_figure_among_the_results_lacks_a_source(page):
    sections = (read(page).split(f"## {x}\n")[1].split("\n## ")[0] for x in RESULTS[page])
    rest = " ".join(" ".join(sections).replace(overview.table(), "").split())
    for phrase in FIGURES[page]:
        rest = rest.replace(filled(page, phrase), "")
    assert re.findall(r"\d+\.\d+|\d+%|\d+ times", rest) == []


@pytest.mark.parametrize("name", pretrained_names())
def test_the_table_of_pretrained_operators_has_the_speeds_of_their_cards(name):
    cells = re.search(rf"\| `{name}` \|.*", read("docs/operators.md"))[0].split("|")[3:5]
    limits = lbmlearn.load(name).card.limits
    for cell, key in zip(cells, ("speed", "stable_speed"), strict=True):
        stated = span(map(float, cell.split(" to ")))
        assert stated == pytest.approx(span(getattr(x, key) for x in limits), abs=0.005)
