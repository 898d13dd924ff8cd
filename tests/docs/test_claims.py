"""The verdicts on the paper: their statistics, and that the page shows what the seeds give."""

import math

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from benchmarks.claims.__main__ import tables
from benchmarks.claims.evidence import Estimate, NotMeasuredError, Range, Seeds, median, ratio
from lbmlearn.analysis.tables import write_csv
from support import ROOT

RESULTS = ROOT / "results"


def test_the_page_shows_what_the_seeds_give():
    page = (RESULTS / "paper/README.md").read_text(encoding="utf-8")
    assert "\n\n".join(tables([RESULTS / x for x in ("paper", "notebook", "quick")])) in page


@pytest.mark.parametrize("sizes", [(6, 6), (10, 10), (20, 50)])
def test_the_interval_of_a_ratio_ends_where_the_rank_sum_test_rejects(sizes):
    top, bottom = (np.random.default_rng(n).lognormal(size=size) for n, size in enumerate(sizes))
    found = ratio(top, bottom)
    for end, outwards in ((found.low, 1 - 1e-9), (found.high, 1 + 1e-9)):
        assert 0.025 < mannwhitneyu(top, end * outwards * bottom, method="exact").pvalue <= 0.05


def test_a_diverged_seed_counts_and_a_failed_one_does_not(tmp_path):
    errors = [("finished", e) for e in (1, 2, math.inf, math.nan, math.inf)] + [("failed", 0)]
    write_csv(tmp_path / "a.csv", [{"variant": "A", "state": s, "e": e} for s, e in errors])
    seeds = Seeds(tmp_path / "a.csv")
    values = seeds.values("A", "e")
    assert median(values) == Estimate(math.inf, 5)
    assert ratio(values, values).value == 1
    with pytest.raises(NotMeasuredError):
        seeds.values("A", "other")


@pytest.mark.parametrize(
    ("interval", "inside", "outside"),
    [
        ((2, 3), "yes", "no"),
        ((5, 6), "no", "yes"),
        ((0, 2), "undecided", "undecided"),
        ((), "undecided", "undecided"),
    ],
)
def test_a_verdict_needs_the_whole_interval(interval, inside, outside):
    estimate = Estimate(2, 10, *interval)
    assert [Range(1, 4, out).verdict(estimate) for out in (False, True)] == [inside, outside]
