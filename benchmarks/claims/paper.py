"""The statements in the paper's text, each as a quantity and the range in which it holds.

The paper prints no values. Where it says "right" or "wrong", the limit is that of a run's verdict.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.claims.evidence import Estimate, Metric, Range, Seed, Seeds, median, ratio
from lbmlearn.analysis.flows.cavity import CavityMeasures
from lbmlearn.analysis.flows.taylor_green import TaylorGreenMeasures

Quantity = Callable[[Seeds], Estimate]


class Claim(NamedTuple):
    statement: str
    measure: str
    quantity: Quantity
    holds: Range


def level(metric: Metric, *variants: str) -> Quantity:
    """The median of the variant that has the lowest."""
    return lambda seeds: median(seeds.ranked(variants, metric)[0])


def highest(metric: Metric, *variants: str) -> Quantity:
    return lambda seeds: median(seeds.ranked(variants, metric)[-1])


def gain(metric: Metric, own: Sequence[str], rivals: Sequence[str]) -> Quantity:
    """The error of the best of `rivals` over that of the best of `own`."""
    return lambda seeds: ratio(seeds.ranked(rivals, metric)[0], seeds.ranked(own, metric)[0])


def excess(metric: Metric, own: str, rivals: Sequence[str]) -> Quantity:
    """The error of `own` over that of the worst of `rivals`."""
    return lambda seeds: ratio(seeds.values(own, metric), seeds.ranked(rivals, metric)[-1])


def corrected_over_others(seed: Seed) -> float:
    errors = np.array([seed[f"static/mean_relative_f{i}"] for i in range(9)])
    return errors[[2, 5, 8]].mean() / np.delete(errors, [2, 5, 8]).mean()


def bias(seed: Seed) -> np.ndarray:
    """The signed mean of the momentum error along x and y, over the error's mean size."""
    return np.array([seed[f"static/signed_epsilon1_{axis}"] for axis in "xy"]) / seed[MOMENTUM]


def bias_size(seed: Seed) -> float:
    return np.abs(bias(seed)).mean()


def bias_gap(seed: Seed) -> float:
    return np.subtract(*bias(seed))


def either_way(speed: float) -> Metric:
    """A network without the symmetry errs differently at `speed` and at its opposite."""
    return lambda seed: (seed[AT_SPEED(speed)] + seed[AT_SPEED(-speed)]) / 2


POPULATIONS, MOMENTUM, SYMMETRY = (f"static/mean_{e}" for e in ("relative", "epsilon1", "epsilon2"))
RATE, SHAPE, FIELD = (f"taylor_green/{e}_error" for e in ("late_rate", "shape", "field"))
CENTRELINES = "cavity/centreline_error"
AT_SPEED, AT_RE_100 = "extrapolation/msre_at_{}".format, "cavity_re100_L{}/centreline_error".format

NAIVE, SYM, CONS, BOTH = "Naive", "Sym", "Cons", "Sym+Cons"
OTHERS = [NAIVE, SYM, CONS]
WIDE, WIDE_OTHERS = f"{BOTH} (wide)", [f"{name} (wide)" for name in OTHERS]
SOFT = [f"Soft alpha={alpha}" for alpha in (0.1, 1.0, 10.0)]
SYM_SOFT = [f"Sym+{name}" for name in SOFT]

MORE, EXACT = Range(low=1), Range(high=1e-13)
_BIASED = 0.25  # four times what the sampling of 500 pairs alone gives
_RATE, _FIELD = (TaylorGreenMeasures.limits[key] for key in ("decay_rate_error", "field_error"))
_LINES = CavityMeasures.limits["centreline_error"]

# fmt: off
CLAIMS = {
    "One collision": [
        Claim("Sym is more accurate than Naive", "Naive / Sym",
              gain(POPULATIONS, [SYM], [NAIVE]), MORE),
        Claim("Cons is no more accurate than Naive", "Naive / Cons",
              gain(POPULATIONS, [CONS], [NAIVE]), Range(high=2)),
        Claim("Cons errs most on populations 2, 5 and 8", "those / the rest",
              level(corrected_over_others, CONS), MORE),
        Claim("Sym+Cons is 10 to 100 times more accurate than the others", "best other / Sym+Cons",
              gain(POPULATIONS, [BOTH], OTHERS), Range(low=10)),
        Claim("A Naive network's momentum error is not centred on zero", "size of the bias",
              level(bias_size, NAIVE), Range(low=_BIASED)),
        Claim("It differs between x and y", "size of x's bias minus y's",
              level(lambda seed: abs(bias_gap(seed)), NAIVE), Range(low=_BIASED)),
        Claim("It differs in the same way over seeds", "x's bias minus y's",
              level(bias_gap, NAIVE), Range(-_BIASED, _BIASED, outside=True)),
        Claim("Sym's momentum error is centred", "size of the bias",
              level(bias_size, SYM), Range(high=_BIASED)),
        Claim("It is smaller than Naive's", "Naive / Sym",
              gain(MOMENTUM, [SYM], [NAIVE]), MORE),
        Claim("Cons and Sym+Cons conserve momentum", "the larger epsilon1",
              highest(MOMENTUM, CONS, BOTH), EXACT),
        Claim("Sym and Sym+Cons are symmetric", "the larger epsilon2",
              highest(SYMMETRY, SYM, BOTH), EXACT),
        Claim("Cons breaks the symmetry more than Naive", "Cons / Naive",
              gain(SYMMETRY, [NAIVE], [CONS]), MORE),
    ],
    "Taylor-Green": [
        Claim("Naive follows for 20 to 40 steps", "steps within 10%",
              level("taylor_green/steps_within_10_percent", NAIVE), Range(20, 40)),
        Claim("It then gains energy", "rise",
              level("taylor_green/rise", NAIVE), Range(low=1 + _FIELD)),
        Claim("It loses the vortices", "shape", level(SHAPE, NAIVE), Range(low=_FIELD)),
        Claim("Sym decays", "rise", level("taylor_green/rise", SYM), Range(high=1 + _FIELD)),
        Claim("Its rate is wrong", "rate", level(RATE, SYM), Range(low=_RATE)),
        Claim("It keeps the vortices", "shape", level(SHAPE, SYM), Range(high=_FIELD)),
        Claim("Cons has the right rate", "rate", level(RATE, CONS), Range(high=_RATE)),
        Claim("Yet its static error is the largest", "populations: Cons / worst other",
              excess(POPULATIONS, CONS, [NAIVE, SYM, BOTH]), MORE),
        Claim("Its vortices lose their symmetry", "shape", level(SHAPE, CONS), Range(low=_FIELD)),
        Claim("Conservation matters more than symmetry", "rate: Sym / Cons",
              gain(RATE, [CONS], [SYM]), MORE),
        Claim("Sym+Cons has the best rate", "rate: best other / Sym+Cons",
              gain(RATE, [BOTH], OTHERS), MORE),
        Claim("It decays to round-off", "speed at step 3000",
              level("taylor_green/final_speed", BOTH), EXACT),
        Claim("It has the right field", "field", level(FIELD, BOTH), Range(high=_FIELD)),
        Claim("No other has", "field of the best", level(FIELD, *OTHERS), Range(low=_FIELD)),
    ],
    "Cavity": [
        Claim("At Re = 10, walls keep Naive near BGK", "centrelines",
              level(CENTRELINES, NAIVE), Range(high=_FIELD)),
        Claim("Sym improves on Naive", "Naive / Sym", gain(CENTRELINES, [SYM], [NAIVE]), MORE),
        Claim("So does Cons", "Naive / Cons", gain(CENTRELINES, [CONS], [NAIVE]), MORE),
        Claim("Sym+Cons is right", "centrelines", level(CENTRELINES, BOTH), Range(high=_LINES)),
        Claim("No other is", "centrelines of the best",
              level(CENTRELINES, *OTHERS), Range(low=_LINES)),
        Claim("At Re = 100, Sym+Cons is wrong on a coarse grid", "centrelines, L = 64",
              level(AT_RE_100(64), BOTH), Range(low=_LINES)),
        Claim("It agrees with BGK at L = 128", "centrelines",
              level(AT_RE_100(128), BOTH), Range(high=_LINES)),
        Claim("It is excellent at L = 256", "centrelines",
              level(AT_RE_100(256), BOTH), Range(high=_LINES)),
    ],
    "Extrapolation": [
        Claim("Sym+Cons is best inside its training range", "at 0.02: best other / Sym+Cons",
              gain(AT_SPEED(0.02), [BOTH], OTHERS), MORE),
        Claim("It is worst outside", "at ±0.3: Sym+Cons / worst other",
              excess(either_way(0.3), BOTH, OTHERS), MORE),
        Claim("Trained up to 1/3, it is best inside", "at 0.1: best other / Sym+Cons",
              gain(AT_SPEED(0.1), [WIDE], WIDE_OTHERS), MORE),
        Claim("And worst outside", "at ±0.45: Sym+Cons / worst other",
              excess(either_way(0.45), WIDE, WIDE_OTHERS), MORE),
    ],
    "Appendices B and C": [
        Claim("A soft constraint alone fails like Naive", "field, best alpha",
              level(FIELD, *SOFT), MORE),
        Claim("Symmetry helps it", "field: without / with", gain(FIELD, SYM_SOFT, SOFT), MORE),
        Claim("A hard constraint beats it", "field: Sym+Soft / Sym+Cons",
              gain(FIELD, [BOTH], SYM_SOFT), MORE),
        Claim("The projection is excellent without symmetry", "field",
              level(FIELD, "Projection"), Range(high=_FIELD)),
    ],
}
# fmt: on
