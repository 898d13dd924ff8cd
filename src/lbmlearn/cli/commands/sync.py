"""`lbmlearn sync`."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from lbmlearn.dashboard.sync import find_runs, upload_all
from lbmlearn.errors import RunError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="it is searched to any depth")
    parser.add_argument("--dry-run", action="store_true", help="list the runs, and upload nothing")
    parser.add_argument("--project", help="by default the one that each run names")
    parser.add_argument("--entity", help="a user or a team; by default each run's own")


def run(arguments: Namespace) -> None:
    found = find_runs(root := arguments.folder.expanduser())
    pending = [offline for offline in found if offline.pending]
    print(f"W&B runs below {root}: {len(found)}, with {len(found) - len(pending)} uploaded before")
    if arguments.dry_run:
        print(f"Would upload {len(pending)}", *(f"  {x.folder}" for x in pending), sep="\n")
    if arguments.dry_run or not pending:
        return
    from lbmlearn.dashboard.server import connected, rows_on_server  # W&B is slow to import

    options = {key: x for key in ("project", "entity") if (x := getattr(arguments, key))}
    with connected() as api:
        uploads = upload_all(pending, options, partial(rows_on_server, api))
        done = tqdm(uploads, "uploading", len(pending), unit="run")
        failures = sorted(f"  {x.folder}\n    {problem}" for x, problem in done if problem)
    print(f"Uploaded {len(pending) - len(failures)} of {len(pending)}")
    if failures:
        raise RunError(
            "these were not uploaded in full. The same command tries them again.\n"
            + "\n".join(failures)
        )
