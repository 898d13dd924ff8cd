"""One collision at a time: errors on unseen pairs, and the laws."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.analysis.laws import equivariance_defects, law_metrics
from lbmlearn.data.pairs import Pairs
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import CS2
from lbmlearn.operators.loss import msre, relative_error
from lbmlearn.operators.operator import Operator

_SPEEDS = np.arange(-50, 51) / 100
_IMAGES = 4096  # a law costs a collision for each symmetry, so it is measured on fewer pairs


@dataclass(frozen=True)
class StaticErrors:
    """The three errors of the paper's static evaluation, pair by pair."""

    relative: Tensor
    """The absolute relative error, `(n, q)`."""
    epsilon1: Tensor
    """The loss of momentum over the speed of sound, `(n, d)`."""
    epsilon2: Tensor
    """The equivariance error, summed over populations and averaged over the group, `(n',)`."""


def static_errors(collision: Collision, pairs: Pairs, predicted: Tensor) -> StaticErrors:
    few = _few(collision, pairs)
    return StaticErrors(
        relative_error(predicted, pairs.post).abs(),
        collision.lattice.moments(pairs.pre - predicted)[1] / math.sqrt(CS2),
        equivariance_defects(collision, few.pre, few.tau).sum(-1).mean(0),
    )


def error_against_speed(operator: Operator, speeds: np.ndarray) -> np.ndarray:
    """The MSRE on the equilibrium of density 1 that moves along x, for each speed."""
    u = torch.from_numpy(np.outer(speeds, np.eye(operator.lattice.d)[0]))
    f = operator.lattice.equilibrium(torch.ones_like(u[:, :1]), u)
    predicted = operator(f.to(next(operator.buffers()).device)).cpu()
    return relative_error(predicted, operator.teacher()(f)).square().sum(-1).numpy()


@dataclass(frozen=True)
class StaticBenchmark:
    pairs: Pairs

    def run(self, collision: Operator) -> BenchmarkResult:
        predicted, few = self.pairs.predict(collision), _few(collision, self.pairs)
        errors = static_errors(collision, self.pairs, predicted)
        metrics = {"msre": msre(predicted, self.pairs.post).item()}
        for i, error in enumerate(errors.relative.mean(0).tolist()):
            metrics[f"error_f{i}"] = error
        for axis, error in zip("xyz", errors.epsilon1.abs().mean(0).tolist(), strict=False):
            metrics[f"epsilon1_{axis}"] = error
        metrics["epsilon2"] = errors.epsilon2.mean().item()
        laws = law_metrics(collision, few.pre, few.tau)
        figures = {"errors": lambda: _error_figure(errors.relative.cpu())}
        curves = {
            "extrapolation": lambda: {
                "speed": _SPEEDS,
                "msre": error_against_speed(collision, _SPEEDS),
            }
        }
        return BenchmarkResult("static", metrics | laws, ("msre", *laws), figures, curves=curves)


def _few(collision: Collision, pairs: Pairs) -> Pairs:
    return pairs[: _IMAGES // len(collision.lattice.group)]


def _error_figure(relative: Tensor) -> Figure:
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    labels = [str(i) for i in range(relative.shape[1])]
    axes.boxplot(
        relative.clamp_min(1e-17).numpy(), tick_labels=labels, whis=(5, 95), showfliers=False
    )
    axes.set(yscale="log", xlabel="population", ylabel="absolute relative error")
    axes.set_title("Error on unseen pairs (whiskers: 5% and 95%)")
    return figure
