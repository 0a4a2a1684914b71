"""A checkpoint: the results of a search's costly steps, in the order in which they were made.

The search is deterministic, so a resumed fit takes the same steps. It reads their results until the
file ends, and then carries on. A record is its length, its CRC and an archive of arrays; one that a
kill cut short is dropped. Nothing in the file is run or imported.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from jwsbm._data.hosts import Hosts
from jwsbm.errors import InputError

_MAGIC, _HEAD = b"jwsbm checkpoint\n", struct.Struct("<QI")
_OPEN: ContextVar[tuple[BinaryIO, Hosts] | None] = ContextVar("checkpoint", default=None)

Result = TypeVar("Result")


@contextmanager
def checkpointed(path: Any, fingerprint: Callable[[], bytes], hosts: Hosts) -> Iterator[None]:
    """Record the steps of the fit in this block, and replay any that the file already has.

    Each of several hosts has a file of its own, and all resume where the shortest ends.
    """
    if path is None:
        yield
        return
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"checkpoint={path!r} is not usable. Give the path of a file.")
    path = f"{os.fspath(path)}.{hosts.index}" if hosts.count > 1 else path
    head = _MAGIC + fingerprint()
    try:
        stream = os.fdopen(
            os.open(
                Path(path).expanduser(), os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666
            ),
            "r+b",
        )
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give a checkpoint that can be written."
        ) from None
    with stream:
        found = stream.read(len(head))
        if not head.startswith(found):
            what = "of another network, other options or another jwsbm"
            what = (
                f"is the checkpoint {what}" if found.startswith(_MAGIC) else "is not a checkpoint"
            )
            raise InputError(
                f"{path} {what}, and is left as it is. Give another path, or delete it."
            )
        stream.write(head[len(found) :])
        token = _OPEN.set((stream, hosts))
        try:
            yield
        finally:
            _OPEN.reset(token)


def remembered(step: Callable[[], Result], *classes: type) -> Result:
    """Return a step's result: arrays, numbers and tuples, and instances of these classes."""
    if (found := replayed(*classes)) is not None:
        return found
    record(result := step())
    return result


def replayed(*classes: type) -> Any:
    """Return the next step's result, or None if it has yet to be made."""
    if (opened := _OPEN.get()) is None:
        return None
    stream, hosts = opened
    start, left = stream.tell(), os.fstat(stream.fileno()).st_size - stream.tell() - _HEAD.size
    size, check = _HEAD.unpack(stream.read(_HEAD.size)) if left > 0 else (0, 0)
    body = stream.read(size) if 0 < size <= left else b""
    if hosts.any(not body or zlib.crc32(body) != check):
        stream.truncate(stream.seek(start))
        return None
    arrays, known = np.load(io.BytesIO(body)), {own.__name__: own for own in classes}

    def built(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return arrays[node["array"]].astype(node["type"])
        parts = list(map(built, node["parts"]))
        return known[node["class"]](*parts) if node["class"] in known else tuple(parts)

    return built(json.loads(arrays["tree"].tobytes()))


def record(result: Any) -> None:
    """Append the result of a step that `replayed` did not have."""
    if (opened := _OPEN.get()) is None:
        return
    stream = opened[0]
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if is_dataclass(value) or isinstance(value, (tuple, list)):
            parts = (
                [getattr(value, own.name) for own in fields(value)]
                if is_dataclass(value)
                else value
            )
            return {"class": type(value).__name__, "parts": list(map(plain, parts))}
        array = np.asarray(value)
        small = array.dtype.kind == "i" and array.size and array.min() >= 0
        arrays[name := str(len(arrays))] = (
            array.astype(np.min_scalar_type(array.max())) if small else array
        )
        return {"array": name, "type": array.dtype.str}

    tree = json.dumps(plain(result)).encode()
    np.savez(body := io.BytesIO(), tree=np.frombuffer(tree, np.uint8), **arrays)
    stream.write(_HEAD.pack(body.tell(), zlib.crc32(body.getbuffer())))
    stream.write(body.getbuffer())
    stream.flush()
