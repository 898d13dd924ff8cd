"""Stands in for your solver: writes the pairs of a TRT collision, as Palabos stores them."""

from pathlib import Path

import numpy as np

c = np.array([(0, 0), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1)])
w = np.array([4 / 9, 1 / 9, 1 / 36])[(c**2).sum(1)]
opposite = [0, 5, 6, 7, 8, 1, 2, 3, 4]
tau_even, tau_odd = 0.7, 1.2

f = w * (1 + 0.03 * np.random.default_rng(0).standard_normal((5000, 9)))
rho = f.sum(1, keepdims=True)
u = f @ c / rho
cu = u @ c.T
neq = f - rho * w * (1 + 3 * cu + 4.5 * cu**2 - 1.5 * (u**2).sum(1, keepdims=True))
even = (neq + neq[:, opposite]) / 2
post = f - even / tau_even - (neq - even) / tau_odd
np.savez("pairs.npz", f_pre=f - w, f_post=post - w)

# The same pairs, as a solver writes them step by step.
Path("dump").mkdir(exist_ok=True)
for step, rows in enumerate(np.arange(len(f)).reshape(5, -1)):
    np.save(f"dump/fpre_{step}.npy", f[rows] - w)
    np.save(f"dump/fpost_{step}.npy", post[rows] - w)
