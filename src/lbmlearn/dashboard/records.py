"""W&B's transaction log, which its library no longer reads or writes from Python.

After a header of 7 bytes, it is LevelDB's log format: blocks of 32 KiB that hold chunks of records.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from wandb.proto import wandb_internal_pb2

_messages: Any = wandb_internal_pb2  # its classes are made at import

HEADER = 7
_MARK, _BLOCK = b":W&B", 32768
_CHUNK = struct.Struct("<IHB")  # its checksum, its length and its kind
_WHOLE, _FIRST, _MIDDLE, _LAST = range(1, 5)


def read(data: bytes) -> Iterator[Any]:
    """The records up to the end of the log, or to where it breaks off."""
    if not data.startswith(_MARK):
        raise ValueError("it is no log of W&B")
    at, payload = HEADER, b""
    while (at := at + _padding(at)) + _CHUNK.size <= len(data):
        checksum, length, kind = _CHUNK.unpack_from(data, at)
        chunk = data[at + _CHUNK.size : (at := at + _CHUNK.size + length)]
        if checksum != _checksum(kind, chunk):
            return
        payload += chunk
        if kind in (_WHOLE, _LAST):
            yield _messages.Record.FromString(payload)
            payload = b""


def write(header: bytes, records: Iterable[Any]) -> bytes:
    data = bytearray(header)
    for record in records:
        rest, kinds = record.SerializeToString(), (_FIRST, _WHOLE)
        while rest:
            data += bytes(_padding(len(data)))
            room = _BLOCK - len(data) % _BLOCK - _CHUNK.size
            chunk, rest = rest[:room], rest[room:]
            kind, kinds = kinds[not rest], (_MIDDLE, _LAST)
            data += _CHUNK.pack(_checksum(kind, chunk), len(chunk), kind) + chunk
    return bytes(data)


def rows_in(records: Iterable[Any]) -> int:
    return sum(record.HasField("history") for record in records)


def has_results(records: Iterable[Any]) -> bool:
    """Whether anything was logged, beside W&B's own entries, such as `_runtime`."""
    items = (item for x in records for item in (*x.history.item, *x.summary.update))
    return not all(_name(item).startswith("_") for item in items)


def without_rows(records: Sequence[Any], count: int) -> Iterator[Any]:
    """A log's records, in which the first `count` rows of the history only update the summary."""
    hidden = {x.metric.name for x in records if x.metric.summary.none}
    for record in records:
        if count and record.HasField("history"):
            count -= 1
            items = (
                _messages.SummaryItem(key=x.key, nested_key=x.nested_key, value_json=x.value_json)
                for x in record.history.item
                if _name(x) not in hidden and not _name(x).startswith("_")
            )
            yield _messages.Record(summary=_messages.SummaryRecord(update=items))
        else:
            yield record


def _name(item: Any) -> str:
    return str(item.key or ".".join(item.nested_key))


def _padding(at: int) -> int:
    """The end of a block stays empty if no chunk can begin there."""
    return left if (left := -at % _BLOCK) < _CHUNK.size else 0


def _checksum(kind: int, chunk: bytes) -> int:
    return zlib.crc32(bytes([kind]) + chunk)
