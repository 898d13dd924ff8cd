import itertools

import numpy as np
import pytest

from lbmlearn.analysis.plots import curl_figure, speed_figure

LABELS = [f"Gated+Sym+Cons, network.units={n}, recipe.lr=0.001, seed 1" for n in range(3)]


@pytest.mark.parametrize(
    "draw",
    [
        lambda: speed_figure(dict.fromkeys(LABELS, np.full((8, 8, 2), 0.1)), "Speed"),
        lambda: curl_figure(dict.fromkeys(LABELS, np.zeros((8, 8))), "Vorticity", 1),
    ],
    ids=["speed", "vorticity"],
)
def test_long_titles_do_not_overlap(draw):
    (figure := draw()).draw_without_rendering()
    titles = [axes.title.get_window_extent() for axes in figure.axes[: len(LABELS)]]
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(titles))
