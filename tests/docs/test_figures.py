"""The README's figures are those in `results`. A row of `FIGURES` ties a phrase to its source."""

import functools
import math
import re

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


def over_best_classical(case, study="closure", grid="64"):
    errors = functools.partial(column, f"{study}/comparison.csv", "velocity_error", case=case)
    return errors(operator="Stencil, seed 0")[0] / min(errors(learned="0", grid=grid))


def over_the_finer_grid(name):
    rivals = "Stencil, seed 0", "central_mrt on 128^2"
    ours, theirs = (closure(name, "finer_reference", x) for x in rivals)
    return ours / theirs


def shares_in_boxes():
    cases = "box_505", "box_515", "box_525", "box_55"
    shares = [over_best_classical(case, "closure_walls", "48") for case in cases]
    return min(shares), max(shares)


def vortex(name, operator):
    return column("closure_3d/comparison.csv", name, case="re_400", operator=operator)[0]


def over_lbmpy():
    page = read("results/speed/README.md").split("### Against lbmpy")[1].split("###")[0]
    ratios = [float(ratio) for ratio in re.findall(r"= ([\d.]+)", page)]
    return min(ratios), max(ratios)


def finite_driven_flows():
    modes = column("driven/survival.csv", "period_two", operator="stencil")
    return sum(map(math.isfinite, modes)), len(modes)


def shares_under_a_lid():
    cases = "cavity_1000", "cavity_400", "one_block", "two_blocks"
    shares = [over_best_classical(case, "driven", "48") for case in cases]
    return min(shares), max(shares)


def worst_copy(name):
    return max(column("accuracy/trt.csv", name) + column("accuracy/mrt.csv", name))


def vortices_kept(variant):
    errors = column("paper/seeds.csv", "taylor_green/field_error", variant=variant)
    return sum(error < 0.1 for error in errors), len(errors)


ORDINALS = {2: "half", 3: "third", 4: "quarter", 5: "fifth", 6: "sixth"}

# A phrase of the README, and what gives the value or the values in its braces.
FIGURES = {
    "a {} of the error of the best": lambda: ORDINALS[round(1 / over_best_classical("turbulence"))],
    "it is {} accurate than they": lambda: (
        "more" if over_the_finer_grid("velocity_error") < 1 else "less"
    ),
    "on 128², in {:.0%} of the time": lambda: over_the_finer_grid("seconds"),
    "boxes it has {:.1f} to {:.1f} of": shares_in_boxes,
    "on 64³ has an error of {:.3f}": lambda: vortex("final_error", "Stencil, seed 0"),
    "have {:.3f} on 96³, and take {:.1f} times": lambda: (
        vortex("final_error", "central_mrt on 96^3"),
        vortex("seconds", "central_mrt on 96^3") / vortex("seconds", "Stencil, seed 0"),
    ),
    "run at {:.1f} to {:.1f} times lbmpy's": over_lbmpy,
    "stays finite in {} of {} random": finite_driven_flows,
    "on 48² has {:.2f} to {:.2f} of": shares_under_a_lid,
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
