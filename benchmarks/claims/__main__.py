"""`python -m benchmarks.claims FOLDER ...`: a column of verdicts for the reports in each."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from benchmarks.claims.evidence import NotMeasuredError, Range, Seeds
from benchmarks.claims.paper import CLAIMS, Claim
from benchmarks.tables import markdown


def number(value: float) -> str:
    """To two digits, as 0.012, 340 or 1.5e6."""
    if 1e-3 <= abs(value) < 1e4:
        return f"{float(f'{value:.2g}'):g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.1e}") if value else "0"


def condition(holds: Range) -> str:
    if math.isfinite(holds.low) and math.isfinite(holds.high):
        return f"{'outside' if holds.outside else 'from'} {holds.low:g} to {holds.high:g}"
    return f"≥ {holds.low:g}" if math.isfinite(holds.low) else f"≤ {holds.high:g}"


def finding(claim: Claim, reports: Sequence[Seeds]) -> str:
    """From the report that has measured the claim on most seeds."""
    estimates = []
    for seeds in reports:
        with suppress(NotMeasuredError):
            estimates.append(claim.quantity(seeds))
    if not estimates:
        return "not run"
    found = max(estimates, key=lambda estimate: estimate.seeds)
    interval = f" [{number(found.low)}, {number(found.high)}]" if found.low > -math.inf else ""
    return f"**{claim.holds.verdict(found)}** {number(found.value)}{interval} n={found.seeds}"


def tables(folders: Sequence[Path]) -> Iterator[str]:
    columns = {folder: list(map(Seeds, sorted(folder.rglob("seeds.csv")))) for folder in folders}
    for title, claims in CLAIMS.items():
        yield markdown(
            {title: claim.statement, "Holds if": f"{claim.measure} {condition(claim.holds)}"}
            | {folder.name: finding(claim, reports) for folder, reports in columns.items()}
            for claim in claims
        )


if __name__ == "__main__":
    folders = [Path(argument) for argument in sys.argv[1:]]
    if absent := [folder for folder in folders if not any(folder.rglob("seeds.csv"))]:
        sys.exit(f"{absent[0]} has no seeds.csv: give a folder that `lbmlearn report` wrote")
    print("\n\n".join(tables(folders)) if folders else __doc__)
