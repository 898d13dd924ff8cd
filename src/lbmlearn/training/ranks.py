"""The processes of one run.

Lightning would start more by running the whole command line again, which is wrong in a sweep or a
notebook. And it would take each task of `srun -n 8` for a rank of one run, where each is a job.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment

from lbmlearn.errors import RunError

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 5
_READY = "ready"


class OneMachine(LightningEnvironment):
    """It is told its rank, and reads none from the environment."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self.rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        pass


@contextmanager
def leading(trainer: Trainer, command: Sequence[str], orders: str) -> Iterator[None]:
    """As rank 0, run `command RANK MEETING_FILE` for each other rank, with `orders` as its input.

    Each is to enter `following`. None outlives the block.
    """
    if trainer.strategy.launcher is None:
        yield
        return
    with ExitStack() as held:
        scratch = Path(held.enter_context(tempfile.TemporaryDirectory()))
        (scratch / "orders").write_text(orders, encoding="utf-8")
        meeting, others = scratch / "meeting", {}
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        for rank in range(1, trainer.world_size):
            with (scratch / "orders").open() as told, (scratch / str(rank)).open("w") as errors:
                others[rank] = subprocess.Popen(
                    [*command, str(rank), str(meeting)], stdin=told, stderr=errors, env=environment
                )
            held.callback(others[rank].wait)
            held.callback(others[rank].kill)

        def report_failures(patience: float) -> None:
            for rank, process in others.items():
                if _status(process, patience):
                    raise RunError(f"rank {rank} failed:\n{(scratch / str(rank)).read_text()}")

        store = dist.FileStore(str(meeting), trainer.world_size)
        while store.add(_READY, 0) < len(others):
            report_failures(0)
            time.sleep(_POLL_SECONDS)
        with _grouped(trainer, store):
            try:
                yield
            except RuntimeError as error:  # as when a connection breaks
                if not isinstance(error, RunError):
                    report_failures(_GRACE_SECONDS)
                raise
        report_failures(_GRACE_SECONDS)


@contextmanager
def following(trainer: Trainer, meeting: str) -> Iterator[None]:
    store = dist.FileStore(meeting, trainer.world_size)
    store.add(_READY, 1)
    with _grouped(trainer, store):
        yield


@contextmanager
def _grouped(trainer: Trainer, store: Any) -> Iterator[None]:
    """The process group, with this process's share of the threads."""
    threads, stated = torch.get_num_threads(), os.environ.get("OMP_NUM_THREADS")
    torch.set_num_threads(max(1, threads // trainer.world_size))
    os.environ.setdefault("OMP_NUM_THREADS", str(threads))  # or Lightning would choose anew
    backend = "nccl" if trainer.strategy.root_device.type == "cuda" else "gloo"
    dist.init_process_group(
        backend, store=store, rank=trainer.global_rank, world_size=trainer.world_size
    )
    try:
        yield
    finally:
        dist.destroy_process_group()
        torch.set_num_threads(threads)
        if stated is None:
            del os.environ["OMP_NUM_THREADS"]


def _status(process: subprocess.Popen[bytes], patience: float) -> int | None:
    try:
        return process.wait(patience)
    except subprocess.TimeoutExpired:
        return None
