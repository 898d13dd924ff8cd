"""The stencil experiments on tiny grids, and `lbmlearn compare`."""

import csv
import math
from pathlib import Path

import pytest

import lbmlearn
from lbmlearn.lbm.linear.stability import growth_at
from support import NO_FLOWS, compose, read_json

SMALL = (
    *(
        "experiment=stencil_periodic",
        "tau=0.506",
        "tau_range=[0.503,0.512]",
        "data.grid=24",
        "data.refine=2",
    ),
    *(f"data.train.{name}=null" for name in ("thin", "thick", "carried", "thin_jet", "thick_jet")),
    *("data.validation.second=null", "data.test.second=null", "data.stable_speed=null"),
    *("network.terms=['xx = ux ux_xx','xy = ux_y ux_x']", "rollouts.linear=false", "logger=csv"),
    *NO_FLOWS,
)


def only(case, suite="2d"):
    others = compose("compare", f"suite={suite}")["cases"].keys() - {case}
    return [f"suite={suite}", *(f"cases.{name}=null" for name in others)]


def table(path, column):
    with Path(path).open() as file:
        return {row["operator"]: float(row[column]) for row in csv.DictReader(file)}


def test_train_evaluate_and_compare(cli):
    cli("train", "out=run", *SMALL, "recipe.epochs=4")
    assert lbmlearn.load("run").reach == 1
    options = ("operator=run", "rollouts.linear=false", *NO_FLOWS)
    assert "Running a reference" not in cli("evaluate", "out=test", *options).out
    error = read_json("run/metrics.json")["test/velocity_error"]
    assert read_json("test/metrics.json")["test/velocity_error"] == error

    case = "{flow:{size:24,reynolds:937.5},fields:2,refine:2,finer:[2],grids:[36]}"
    options = ("rivals=[bgk,smagorinsky,central_mrt]", "tuning=16", f"++cases.turbulence={case}")
    cli("compare", "operator=run", "out=table", *options, *only("turbulence"))
    errors = table("table/comparison.csv", "velocity_error")
    assert errors["bgk on 48^2"] < 1e-3 < errors["learned on 36^2"] < errors["learned"]
    assert errors["learned"] < errors["central_mrt"] < errors["bgk"]
    constants = read_json("table/constants.json")
    assert constants["smagorinsky"]["constant"] != 0.17
    assert constants["central_mrt"] != constants["central_mrt, 1.5 times as fine"]
    assert len(list(Path("table").glob("turbulence_*.png"))) == 3


def test_adam_trains_the_stencil_too(cli):
    short = (f"+data.train.{name}.steps=16" for name in ("usual", "another"))
    cli("train", "out=run", *SMALL, *short, "optimizer=adam", "recipe.epochs=1")
    assert lbmlearn.load("run").network.weights.abs().min() > 0


def test_the_penalty_on_growth_is_what_keeps_a_stream_stable(cli):
    growths = []
    for name, speed in (("free", "null"), ("held", 0.25)):
        options = ("recipe.epochs=3", f"data.stable_speed={speed}", "data.growth=1000")
        cli("train", f"out={name}", *SMALL, *options)
        growths.append(growth_at(lbmlearn.load(name), 0.25, 0.503))
    assert growths[1] < growths[0] / 2


def test_a_published_curve_scores_the_loss_of_energy(cli):
    """A vortex in a plane loses its energy as `exp(-4 t / Re)`, with Re on a length of 1."""
    reynolds = 2 * math.pi * 100
    flow = f"flow:{{name:taylor_green,size:64,speed:0.015,reynolds:{reynolds},steps:2400}}"
    errors = []
    for factor in (1, 1.5):
        rows = (f"{t / 10},{math.exp(-factor * t / 250) / 4}\n" for t in range(40))
        Path("curve.csv").write_text("time,energy\n" + "".join(rows))
        options = (f"+cases.vortex={{{flow},curve_file:curve.csv}}", "rivals=[bgk]", *only(None))
        cli("compare", "operator=stencil", f"out=at_{factor}", *options)
        errors.append(table(f"at_{factor}/comparison.csv", "dissipation_error")["learned"])
    assert errors[0] < 0.1
    assert errors[1] == pytest.approx(0.33, abs=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["operator=bgk"], "was not trained on fine runs"),
        (["cases.re_5000.flow.reynolds=50"], "cases.re_5000: the operator was trained for tau"),
        (["cases.finer_reference.grids=[50]"], "at no whole step"),
        (["operator=stencil_3d"], "suite=3d has the cases for d3q27"),
        (["suite=3d", "cases.re_1600.curve_file=absent.csv"], "absent.csv"),
        (["suite=3d", "cases.re_1600.curve_file=short.csv"], "the curve runs from 0 to 1"),
        (["suite=3d", "cases.re_1600.curve_file=other.csv"], "headings time and energy"),
    ],
)
def test_compare_refuses_what_it_cannot_run(cli, options, cause):
    Path("short.csv").write_text("time,energy\n0,0.125\n1,0.12\n")
    Path("other.csv").write_text("t,E\n0,0.125\n")
    assert cause in cli("compare", *options, status=2).err
