"""`python -m benchmarks.speed [TABLE ...]`, which is `make bench`. It also writes CSV files."""

import sys
from pathlib import Path

from benchmarks.speed import closures, hosted, rollouts, scaling, training, whole_runs
from benchmarks.speed.timing import limits
from benchmarks.tables import markdown
from lbmlearn.analysis.tables import write_csv

FOLDER = Path("outputs/speed")

TABLES = {
    "machine": limits,
    "lbmpy": rollouts.against_lbmpy,
    "float32": rollouts.precisions,
    "closures": rollouts.closures,
    "simulate": whole_runs.against_the_kernel,
    "memory": whole_runs.largest,
    "bgk": rollouts.against_bgk,
    "torch": rollouts.against_torch,
    "hosted": hosted.inside_lbmpy,
    "symmetries": rollouts.symmetries,
    "training": training.steps,
    "trainers": training.entry_points,
    "unrolled": closures.against_lettuce,
    "windows": closures.memory,
    "wall": closures.wall_step,
    "tenfold": scaling.tenfold,
    "compiling": scaling.compiling,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(TABLES)
    if unknown := set(chosen) - TABLES.keys():
        sys.exit(f"{min(unknown)} is not a table; choose from {', '.join(TABLES)}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        write_csv(FOLDER / f"{name}.csv", rows := list(TABLES[name]()))
        print(f"\n## {name}\n\n{markdown(rows)}", flush=True)
