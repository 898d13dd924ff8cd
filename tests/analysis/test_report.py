import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from playwright.sync_api import sync_playwright

import lbmlearn
from lbmlearn import runs
from lbmlearn.analysis.report import measure
from lbmlearn.analysis.tables import summarise, write_csv
from lbmlearn.cli.main import main
from lbmlearn.operators.file import save
from lbmlearn.operators.networks import NETWORKS
from support import (
    QUIET,
    make_operator,
    of_kind,
    pairs,
    read_json,
    table,
    wandb_history,
    wandb_records,
)

MARKUP = "<img src=x onerror=alert(1)> & $x_$"
SMALL = (
    "taylor_green.steps=200",
    "cavity={size:8,reynolds:1}",
    "high_reynolds={size:8,reynolds:2,refine:[8,12],seeds:2}",
)
FIGURES = ["static", "taylor_green_decay", "taylor_green_snapshots", "cavity", "extrapolation"]
FIGURES += ["soft_decay", "cavity_snapshots", "cavity_refinement", "linear"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A report on a sweep in which one operator diverges and one job failed."""
    sweep, out = tmp_path_factory.mktemp("sweep") / MARKUP, tmp_path_factory.mktemp("report")
    for options in ("experiment=naive,sym_cons seed=0,1", "conservation=soft", "data.u_max=0.3"):
        main(["train", "-m", *options.split(), f"out={sweep}", *QUIET, "+logger.project=mine"])
    wild, failed = sorted(sweep.glob("naive/*"))
    save(make_operator("none", "none", output_scale=1e4), wild / runs.OPERATOR)
    runs.set_state(failed, "failed", MARKUP)
    main(["report", f"sweep={sweep}", f"out={out}", *SMALL])
    return sweep, out


def test_the_report(report, cli, monkeypatch):
    sweep, out = report
    for name in FIGURES:
        assert (out / f"{name}.png").exists()
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert table(out / f"{name}.csv")
    summary = {(row["variant"], row["metric"]): row for row in table(out / "summary.csv")}
    naive = summary["Naive", "taylor_green/field_error"]
    assert (naive["median"], naive["seeds"], naive["diverged"], naive["missing"]) == (
        "inf",
        "1",
        "1",
        "1",
    )
    stored = [read_json(job / runs.METRICS)["test/msre"] for job in sweep.glob("sym_soft/*")]
    assert [float(summary["Sym+Soft alpha=1.0", "test_msre"]["median"])] == pytest.approx(
        stored, rel=1e-5
    )
    seeds = {(row["variant"], row["seed"]): row for row in table(out / "seeds.csv")}
    assert len(seeds) == 6
    assert float(seeds["Sym+Cons", "0"]["linear/viscosity"]) > 0
    for axis in "xy":
        assert abs(float(seeds["Sym+Cons", "0"][f"static/signed_epsilon1_{axis}"])) < 1e-15
    run, logged = of_kind(wandb_records(out), "run")[0], wandb_history(out)[-1]
    assert (run.job_type, run.project) == ("report", "mine")
    for name in ("summary", "seeds", *FIGURES):
        (file,) = out.glob(f"wandb/offline-*/files/{logged[f'tables/{name}.path']}")
        rows = table(out / f"{name}.csv")
        assert (read_json(file)["columns"], len(read_json(file)["data"])) == (
            list(rows[0]),
            len(rows),
        )
    for artifact in of_kind(wandb_records(out), "artifact"):  # or a copy could not be uploaded
        for entry in artifact.manifest.contents:
            assert entry.local_path.startswith("wandb/")
            assert (out / entry.local_path).exists()

    # Again, on the cache alone and with part of the sweep gone.
    monkeypatch.setattr(measure, "make_stepper", None)
    monkeypatch.setattr(measure, "FlowBenchmark", None)
    shutil.copytree(sweep, "part", ignore=shutil.ignore_patterns("sym_soft", "naive"))
    outcome = cli(
        "report", "sweep=part", "out=again", "logger=csv", *SMALL[:2], "high_reynolds=null"
    )
    assert "no soft-constraint figure" in outcome.err
    assert "3 planned jobs have no result" in outcome.err
    assert len(list(Path("again").glob("*.png"))) == 6

    check_in_a_browser(out / "report.html")


def test_the_momentum_error_keeps_its_sign(report):
    sweep, out = report
    (row,) = [r for r in table(out / "seeds.csv") if (r["variant"], r["seed"]) == ("Naive", "0")]
    operator = lbmlearn.load(min(sweep.glob("naive/*")))
    pre = pairs(operator.teacher(), 4000).pre
    lost = (pre - operator(pre)).mean(0) @ torch.tensor(operator.lattice.velocities).double()
    signed = [float(row[f"static/signed_epsilon1_{axis}"]) for axis in "xy"]
    assert signed == pytest.approx((lost * 3**0.5).tolist(), abs=0.05 * lost.norm().item())


def test_further_seeds_run_at_the_high_reynolds_number_but_not_on_the_finest_grid(report):
    rows = [row for row in table(report[1] / "seeds.csv") if row["variant"] == "Sym+Cons"]
    ran = [sum(bool(row[f"cavity_re2_L{size}/steps"]) for row in rows) for size in (8, 12)]
    assert ran == [2, 1]


def test_fine_seeds_run_on_the_finest_grid_and_their_head_start_changes_no_error(report, cli):
    def finest(out, case):
        cli("report", f"sweep={report[0]}", f"out={out}", "logger=csv", *SMALL[:2], case)
        rows = [row for row in table(Path(out, "seeds.csv")) if row["variant"] == "Sym+Cons"]
        return np.array(
            [
                [float(row[f"cavity_re2_L24/{key}"]) for row in rows]
                for key in ("centreline_error", "steps")
            ]
        )

    common = "high_reynolds={reynolds:2,refine:[24],tolerance:1e-3,"
    ahead, plain = (
        finest("ahead", common + "size:8,fine_seeds:2}"),
        finest("plain", common + "size:24,seeds:2}"),
    )
    assert ahead[0] == pytest.approx(plain[0], abs=2e-3)
    assert (ahead[1] < plain[1] / 2).all()


def test_a_wrong_rate_a_wrong_shape_and_a_rise_are_told_apart():
    times, x = np.arange(0, 3001, 10), np.linspace(0, 2 * np.pi, 32, endpoint=False)
    control = {"times": times, "speed": np.exp(-0.01 * times), "velocity": np.sin(x)}

    def errors(**changes):
        found = measure.late_errors(control | changes, control)
        return [found[name] for name in ("late_rate_error", "shape_error", "rise")]

    slow = errors(speed=np.exp(-0.009 * times), velocity=np.e * np.sin(x))
    assert slow == pytest.approx([0.1, 0, 1])
    assert errors(velocity=np.sin(x + np.pi / 3)) == pytest.approx([0, 1, 1])
    assert errors(speed=np.exp(0.01 * (abs(times - 900) - 900))) == pytest.approx([0.2, 0, np.e])
    assert errors(speed=np.where(times < 500, 1, np.inf)) == [np.inf] * 3


def test_a_figure_that_was_switched_off_is_not_missing(report, cli):
    said = cli("report", f"sweep={report[0]}", *SMALL, "cavity=null", "high_reynolds=null", "out=a")
    assert "cavity" not in said.err
    assert "`cavity`" not in Path("a/report.html").read_text(encoding="utf-8")


def check_in_a_browser(page_file):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("the rest needs Chromium on the PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(page_file.as_uri())
        assert page.inner_text("h1") == MARKUP
        assert f"Naive, seed 1: failed: {MARKUP}" in page.inner_text("#missing")
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(FIGURES)
        assert min(widths) > 500
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_the_interval_of_a_median_matches_the_tables():
    # For 50 values, the 95% interval runs from the 18th to the 33rd.
    summary = summarise([*range(1, 50), float("inf")])
    assert (summary["ci95_low"], summary["median"], summary["ci95_high"]) == (18, 25.5, 33)
    assert summarise([1.0] * 5)["ci95_low"] is None


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": "=1+1", "value": -2.5}])
    assert table(tmp_path / "a.csv") == [{"name": "'=1+1", "value": "-2.5"}]


def test_a_sweep_with_no_usable_run_says_what_is_wrong_with_one(cli, monkeypatch):
    cli("train", "out=sweep/run", *QUIET)
    monkeypatch.setattr(NETWORKS, "_classes", {})  # as when the run's plugin is not listed
    assert "plugins=[...]" in cli("report", "sweep=sweep", status=2).err
