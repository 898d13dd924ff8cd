"""What a run's folder knows of its W&B run: its id, and how much of it the server has."""

import json
import os
import secrets
from dataclasses import asdict, dataclass, field
from pathlib import Path

from lbmlearn.files import write_text

DELETED = "previously created and deleted"
"""What the server says of an id that can never be used again."""


@dataclass
class Ledger:
    """What W&B's server has of a run. Each start of its job wrote a log, known here by its folder's
    name.

    The server appends whatever history it is sent, so the ledger counts what has arrived.
    """

    folder: Path
    """The folder that holds `wandb/`."""
    unfinished: dict[str, int] = field(default_factory=dict)
    """For each log whose upload broke off, the rows of its history that arrived."""
    attempt: tuple[str, int] | None = None
    """The last of those logs, and the server's rows before it, until `settle` has counted it."""
    former_ids: list[str] = field(default_factory=list)

    @staticmethod
    def of(folder: Path) -> "Ledger":
        file = folder / "wandb" / "uploads.json"
        return Ledger(folder, **json.loads(file.read_text()) if file.exists() else {})

    @property
    def run_id(self) -> str:
        if not (file := self.folder / "wandb" / "run_id").exists():
            write_text(file, os.environ.get("WANDB_RUN_ID") or secrets.token_hex(6))
        return file.read_text()

    def begin(self, log: str, rows_on_server: int, sent: int = 0) -> None:
        """The upload of `log`, of which so many rows were `sent` before, may break off."""
        self.unfinished[log], self.attempt = sent, (log, rows_on_server)
        self._save()

    def finish(self, log: str) -> None:
        self.unfinished.pop(log, None)
        self.attempt = None
        self._save()

    def settle(self, rows_on_server: int) -> None:
        """Count what arrived of the last attempt, before anything else is sent."""
        if self.attempt:
            (log, before), self.attempt = self.attempt, None
            self.unfinished[log] += max(0, rows_on_server - before)
            self._save()

    def start_anew(self) -> None:
        """Give a run that was deleted on the server a new id, under which nothing has been sent."""
        self.former_ids.append(self.run_id)
        for former in self.former_ids:
            for log in self.folder.glob(f"wandb/*run-*/run-{former}.wandb"):
                marker_of(log).unlink(missing_ok=True)
                self.unfinished[log.parent.name] = 0
        self.attempt = None
        self._save()
        write_text(self.folder / "wandb" / "run_id", secrets.token_hex(6))

    def _save(self) -> None:
        state = {key: value for key, value in asdict(self).items() if key != "folder"}
        write_text(self.folder / "wandb" / "uploads.json", json.dumps(state))


def marker_of(log: Path) -> Path:
    """W&B's sign that a log is uploaded."""
    return log.with_suffix(".wandb.synced")
