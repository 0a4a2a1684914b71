"""Compiled programs kept on disk, so that a new process neither traces nor compiles them.

JAX's own cache is looked up by the lowered program, and so saves only the compiling. These files
lie in its folder, and only where that is set. Whatever cannot be named for sure, such as a user's
family, is left to JAX.
"""

import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any
from uuid import uuid4

import jax
from jax.experimental import serialize_executable

_NAMED = ("jwsbm.", "builtins.", "jax.", "jaxlib.")  # whose code `_prefix` pins down
_AHEAD = 8  # programs that are loaded before they are asked for; a small fit uses five to seven
_LOADING: dict[Path, Future[Any]] = {}


class Kept:
    """A jitted function with no static argument, whose programs outlive the process."""

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any]) -> None:
        self._function, self._jit = function, jit
        self._ready: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *args: Any) -> Any:
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if not folder or "://" in folder or not _on_one_cpu():
            return self._jitted(*args)
        leaves, tree = jax.tree.flatten(args)
        key = tree, tuple(map(jax.typeof, leaves)), bool(jax.enable_x64.value)
        if key not in self._ready:
            self._ready[key] = self._program(Path(folder), key, leaves)
        return self._ready[key](leaves)

    @cached_property
    def _jitted(self) -> Callable[..., Any]:
        return self._jit(self._function)

    def _program(self, folder: Path, key: Any, leaves: list[Any]) -> Callable[..., Any]:
        tree, types, wide = key
        name = _digest((tree, [(str(t), t.weak_type) for t in types], wide))
        if name is None:
            return lambda leaves: self._jitted(*tree.unflatten(leaves))
        path = folder / f"{_prefix()}{self._function.__name__}-{name}"
        early = _LOADING.pop(path, None)
        # A load that has yet to begin would wait behind others.
        found = _loaded(path) if early is None or early.cancel() else early.result()
        if found:
            with suppress(OSError):
                os.utime(path)
            program, results = found[0], pickle.loads(found[1])
        else:
            program, results = self._compiled(tree, leaves)
            _store(path, program, results)
        return lambda leaves: results.unflatten(program(leaves))

    def _compiled(self, tree: Any, leaves: list[Any]) -> tuple[Any, Any]:
        """Return a program on lists of arrays, which loads without the package, and its tree."""
        trees = []

        def flat(leaves: list[Any]) -> list[Any]:
            results, own = jax.tree.flatten(self._function(*tree.unflatten(leaves)))
            trees.append(own)
            return results

        # XLA writes a broken copy of a program that came from JAX's cache. A new name never does.
        flat.__name__ = f"{self._function.__name__}_{uuid4().hex}"
        return self._jit(flat).lower(leaves).compile(), trees[0]


@contextmanager
def loading_ahead(folder: Path) -> Iterator[None]:
    """Load the programs that were used last on another core, while this one imports and reads."""
    recent: list[Path] = []
    with suppress(OSError):
        recent = sorted(folder.glob(f"{_prefix()}*"), key=os.path.getmtime)[-_AHEAD:]
    pool = ThreadPoolExecutor(1)
    try:
        if recent and _on_one_cpu():
            _LOADING.update({path: pool.submit(_loaded, path) for path in recent})
        yield
    finally:
        _LOADING.clear()
        pool.shutdown(cancel_futures=True)


def _on_one_cpu() -> bool:
    return jax.device_count() == 1 and jax.default_backend() == "cpu"


def _loaded(path: Path) -> tuple[Any, bytes] | None:
    """Return a file's program and the pickled tree of its results, if it is there and whole."""
    with suppress(Exception):
        check, _, stored = path.read_bytes().partition(b"\n")
        if check == hashlib.sha256(stored).hexdigest().encode():
            serialized, results = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(*serialized), results
    return None


def _store(path: Path, program: Any, results: Any) -> None:
    with suppress(OSError, ValueError, NotImplementedError):
        stored = pickle.dumps((serialize_executable.serialize(program), pickle.dumps(results)))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        part = path.with_name(f"part-{uuid4().hex}")
        part.write_bytes(hashlib.sha256(stored).hexdigest().encode() + b"\n" + stored)
        part.replace(path)


class _Namer(pickle.Pickler):
    """Writes functions and classes by name, and refuses those whose code could change."""

    def reducer_override(self, value: Any) -> Any:
        code = isinstance(value, (FunctionType, type))
        if code and not f"{value.__module__}.".startswith(_NAMED):
            raise pickle.PicklingError(value)
        return NotImplemented


def _digest(value: Any) -> str | None:
    namer = _Namer(written := io.BytesIO())
    namer.fast = True  # Equal values then give equal bytes, whichever objects they share.
    try:
        namer.dump(value)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return hashlib.sha256(written.getvalue()).hexdigest()


@cache
def source_digest() -> str:
    """Return a digest of the package's source."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    return source.hexdigest()


@cache
def _prefix() -> str:
    """Return how files' names begin. It stands for the source, libraries, flags and processor."""
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    values = jax.config.values.items()
    settings = sorted(f"{k}={v}" for k, v in values if "cache" not in k and k != "jax_enable_x64")
    versions = [platform.python_version(), *map(version, ("jax", "jaxlib", "optax", "numpy"))]
    parts = [source_digest(), processor, os.environ.get("XLA_FLAGS", ""), *versions, *settings]
    return f"jwsbm-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}-"
