"""`python -m benchmarks.speed [TABLE ...]`, which is `make bench`."""

import sys

from benchmarks.speed import rollouts, scaling, training
from benchmarks.speed.timing import matmul_peak
from benchmarks.tables import markdown

TABLES = {
    "training": training.steps,
    "rollouts": rollouts.against_peers,
    "symmetries": rollouts.symmetries,
    "tenfold": scaling.tenfold,
    "compiling": scaling.compiling,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(TABLES)
    if unknown := set(chosen) - TABLES.keys():
        sys.exit(f"{min(unknown)} is not a table; choose from {', '.join(TABLES)}")
    for threads in (1, 2):
        print(f"Matmul peak on {threads} threads: {matmul_peak(threads) / 1e9:.0f} GFLOP/s")
    for name in chosen:
        print(f"\n## {name}\n\n{markdown(TABLES[name]())}", flush=True)
