"""The README's figures are those in `results`. A row of `FIGURES` ties a phrase to its source."""

import math

import pytest

from pages import read
from support import ROOT, table


def column(file, name, **where):
    """The numbers of a column, in the rows that have the values of `where`."""
    rows = [row for row in table(ROOT / "results" / file) if row.items() >= where.items()]
    assert rows, f"{file} has no row with {where}"
    return [float(row[name]) for row in rows]


def closure(name, case, operator):
    return column("closure/comparison.csv", name, case=case, operator=operator)[0]


def over_best_classical(case):
    classical = column(
        "closure/comparison.csv", "velocity_error", case=case, learned="0", grid="64"
    )
    return closure("velocity_error", case, "Stencil, seed 0") / min(classical)


def over_finer_bgk(name):
    ours, theirs = (
        closure(name, "finer_reference", x) for x in ("Stencil, seed 0", "bgk on 128^2")
    )
    return ours / theirs


def gains_in_3d():
    gains = column("closure_3d/gains.csv", "gain", rival="central_mrt")
    return 100 * min(gains), 100 * max(gains)


def worst_copy(name):
    return max(column("accuracy/trt.csv", name) + column("accuracy/mrt.csv", name))


def vortices_kept(variant):
    errors = column("paper/seeds.csv", "taylor_green/field_error", variant=variant)
    return sum(error < 0.1 for error in errors), len(errors)


ORDINALS = {2: "half", 3: "third", 4: "quarter", 5: "fifth", 6: "sixth"}

# A phrase of the README, and what gives the value or the values in its braces.
FIGURES = {
    "a {} of the error of the best": lambda: ORDINALS[round(1 / over_best_classical("turbulence"))],
    "it is {} accurate than BGK": lambda: (
        "more" if over_finer_bgk("velocity_error") < 1 else "less"
    ),
    "on 128², in {:.0%} of the time": lambda: over_finer_bgk("seconds"),
    "is {:.0f} to {:.0f}% better than tuned central": gains_in_3d,
    "relative error below 1e{}": lambda: math.ceil(math.log10(worst_copy("msre"))),
    "in at most {:.1f} s": lambda: worst_copy("training_seconds"),
    "vortex within 10% in {} of {} seeds": lambda: vortices_kept("Naive"),
    "symmetry and conservation in {}.": lambda: vortices_kept("Sym+Cons")[0],
    "training has {} seeds here": lambda: vortices_kept("Sym+Cons")[1],
}


@pytest.mark.parametrize("phrase", FIGURES)
def test_a_figure_of_the_readme_is_that_of_its_source(phrase):
    values = FIGURES[phrase]()
    wanted = phrase.format(*values) if isinstance(values, tuple) else phrase.format(values)
    assert wanted in " ".join(read("README.md").split())
