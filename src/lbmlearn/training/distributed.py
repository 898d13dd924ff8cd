"""Start and join the processes of one distributed run.

Lightning would start more by running the whole command line again, which is wrong in a sweep or a
notebook. And it would take each task of `srun -n 8` for a rank of one run, where each is a job.
"""

import os
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist

from lbmlearn.errors import RunError
from lbmlearn.lightning import pl
from lbmlearn.training.environment import environment_defaults

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 5
_READY, _FAILURE = "ready", "failure"
_LOOPBACK = {"linux": "lo", "darwin": "lo0"}  # elsewhere Gloo chooses an interface


class OneMachine(pl.plugins.environments.LightningEnvironment):  # type: ignore[name-defined]
    """A cluster environment that is told its rank, and reads none from environment variables."""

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
def spawn_workers(trainer: pl.Trainer, command: Sequence[str], orders: str) -> Iterator[None]:
    """As rank 0, run `command RANK RENDEZVOUS` for each other rank, with `orders` as its input.

    Each is to enter `join_group`. None outlives the block.
    """
    if trainer.strategy.launcher is None:
        yield
        return
    with ExitStack() as held:
        scratch = Path(held.enter_context(tempfile.TemporaryDirectory()))
        (scratch / "orders").write_text(orders, encoding="utf-8")
        rendezvous, others = scratch / "rendezvous", {}
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        for rank in range(1, trainer.world_size):
            with (scratch / "orders").open() as told, (scratch / str(rank)).open("w") as errors:
                others[rank] = subprocess.Popen(
                    [*command, str(rank), str(rendezvous)],
                    stdin=told,
                    stderr=errors,
                    env=environment,
                )
            held.callback(others[rank].wait)
            held.callback(others[rank].kill)

        store = dist.FileStore(str(rendezvous), trainer.world_size)

        def report_failures() -> None:
            if store.check([_FAILURE]):
                raise RunError(store.get(_FAILURE).decode())
            for rank, process in others.items():
                if status := process.poll():
                    errors = (scratch / str(rank)).read_text()
                    raise RunError(f"rank {rank} ended with status {status}. {errors}")

        while store.add(_READY, 0) < len(others):
            report_failures()
            time.sleep(_POLL_SECONDS)
        with _grouped(trainer, store):
            try:
                yield
            except RunError:
                raise
            except RuntimeError:  # as when a connection breaks
                report_failures()
                raise
        for process in others.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS)


@contextmanager
def join_group(trainer: pl.Trainer, rendezvous: str) -> Iterator[None]:
    """Join as a rank above 0. A failure is reported to rank 0 before the connections close."""
    store = dist.FileStore(rendezvous, trainer.world_size)
    store.add(_READY, 1)
    with _grouped(trainer, store):
        try:
            yield
        except Exception:
            store.set(_FAILURE, f"rank {trainer.global_rank} failed: {traceback.format_exc()}")
            raise


@contextmanager
def _grouped(trainer: pl.Trainer, store: Any) -> Iterator[None]:
    """The process group, with this process's share of the threads."""
    threads, size = torch.get_num_threads(), trainer.world_size
    backend = "nccl" if trainer.strategy.root_device.type == "cuda" else "gloo"
    with ExitStack() as held:
        # Without this, Lightning would choose the threads anew.
        held.enter_context(environment_defaults(OMP_NUM_THREADS=str(threads)))
        if interface := _LOOPBACK.get(sys.platform):
            held.enter_context(environment_defaults(GLOO_SOCKET_IFNAME=interface))
        torch.set_num_threads(max(1, threads // size))
        held.callback(torch.set_num_threads, threads)
        dist.init_process_group(backend, store=store, rank=trainer.global_rank, world_size=size)
        held.callback(dist.destroy_process_group)
        yield
