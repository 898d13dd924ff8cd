import gc
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from lbmlearn.cli.main import main
from support import NO_FLOWS

os.environ.setdefault("NUMBA_NUM_THREADS", "2")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=8, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection scans all the libraries


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", sys.argv)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments, status=0):
        try:
            main(list(map(str, arguments)))
            code = 0
        except SystemExit as stop:
            code = stop.code
        outcome = Outcome(code, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    yield run
    for plugin in tmp_path.glob("*.py"):  # another test may write one of the same name
        sys.modules.pop(plugin.stem, None)


@pytest.fixture(scope="session")
def gated_file(tmp_path_factory):
    """An operator that has learned BGK at tau = 0.8 to round-off."""
    folder = tmp_path_factory.mktemp("gated")
    small = ["optimizer.pairs=200", "data.test_size=200", "logger=csv", *NO_FLOWS]
    main(["train", "experiment=gated", "tau=0.8", f"out={folder}", *small])
    return folder / "operator.safetensors"
