"""Programs compiled side by side, and kept on disk so that a new process need not compile them.

JAX's own cache is looked up by the lowered program, and so saves no tracing. These files
lie in its folder, and only where that is set, enabled and private. Whatever cannot be named for
sure, such as a user's family, is left to JAX.
"""

import ctypes
import hashlib
import io
import os
import pickle
import platform
import stat
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, lru_cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple
from uuid import uuid4

import jax
from jax.experimental import serialize_executable

_NAMED = ("jwsbm.", "builtins.", "jax.", "jaxlib.")  # whose code `_prefix` pins down
_AHEAD = 12  # programs that are loaded before they are asked for; a small fit uses up to eleven
# Each program takes some 200 of the 65,530 memory maps that Linux allows a process by default.
_MOST_HELD = 96
_COMPILERS = 2  # threads; tracing, which only one can do, does not keep more of them busy
_REHEARSING: ContextVar[bool] = ContextVar("rehearsing", default=False)
_LOADING: dict[Path, Future[Any]] = {}


def is_traced(values: Any) -> bool:
    """Return whether any array among these is being traced."""
    # A user's dict may have keys that cannot be sorted, as flattening would.
    leaves = jax.tree.leaves(values, lambda node: type(node) is dict)
    return any(
        is_traced(list(leaf.values())) if type(leaf) is dict else isinstance(leaf, jax.core.Tracer)
        for leaf in leaves
    )


class _Program(NamedTuple):
    """A program on a list of arrays, which may still be compiling, and its results' shapes."""

    compiled: Future[Any]
    tree: Any
    results: list[Any]


class Kept:
    """A jitted function with no static argument, whose programs outlive the process."""

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any]) -> None:
        self._function, self._jit = function, jit

    def __call__(self, *args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        if is_traced(leaves):
            return self._inner(*args)
        if not _compiles_ahead():
            return self._jitted(*args)
        # JAX's own types will not do as a key: those of a loaded program's results equal no others.
        types = tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, leaves))
        program = _held(self, tree, types, bool(jax.enable_x64.value))
        results = program.results if _REHEARSING.get() else program.compiled.result()(leaves)
        return program.tree.unflatten(results)

    @cached_property
    def _jitted(self) -> Callable[..., Any]:
        return self._jit(self._function)

    @cached_property
    def _inner(self) -> Callable[..., Any]:
        return jax.jit(self._function)  # Only a whole program takes options for the compiler.

    def program_for(self, tree: Any, types: tuple[Any, ...], wide: bool) -> _Program:
        """Load a program, or else trace it here and let another thread compile it."""
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        name = None
        if folder and may_keep_in(folder):
            name = _digest((tree, str(types), wide))
        path = Path(folder) / f"{_prefix()}{self._function.__name__}-{name}" if name else None
        if path is not None and (found := _found(path)):
            (ready := Future[Any]()).set_result(found[0])
            return _Program(ready, pickle.loads(found[1]), found[0].out_info)
        trees = []

        def flat(leaves: list[Any]) -> list[Any]:
            results, results_tree = jax.tree.flatten(self._function(*tree.unflatten(leaves)))
            trees.append(results_tree)
            return results

        # XLA writes a broken copy of a program that came from JAX's cache. A new name never does.
        flat.__name__ = self._function.__name__ + f"_{uuid4().hex}" * (path is not None)
        shapes = [jax.ShapeDtypeStruct(*own, weak_type=weak) for *own, weak in types]
        lowered = self._jit(flat).lower(shapes)

        def compile_and_store() -> Any:
            with jax.enable_x64(wide):  # The setting is each thread's own.
                program = lowered.compile()
            if path is not None:
                _store(path, program, trees[0])
            if _held.cache_info().currsize == _MOST_HELD:
                _give_back()
            return program

        return _Program(
            _compilers(os.getpid()).submit(compile_and_store), trees[0], lowered.out_info
        )


_held = lru_cache(_MOST_HELD)(Kept.program_for)


def _give_back() -> None:
    """Return freed memory to the system. glibc would keep the gaps that dropped programs leave."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def may_keep_in(folder: str | Path) -> bool:
    """Return whether programs may be loaded from a folder, which runs any code that is in them."""
    enabled = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    return enabled and "://" not in str(folder) and _is_private(Path(folder))


def _is_private(path: Path) -> bool:
    """Return whether only this user can write to a path. One that is yet to be made will be so."""
    if not hasattr(os, "getuid"):  # On Windows, the user's profile is the user's own.
        return path.resolve().is_relative_to(Path.home())
    try:
        status = path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def rehearse(work: Callable[..., Any], *args: Any) -> None:
    """Start to compile the `Kept` functions that `work` calls, side by side, and run none of them.

    They return only the shapes of their results, so `work` must do no more than pass those on.
    """
    if _compiles_ahead():
        token = _REHEARSING.set(True)
        try:
            work(*args)
        finally:
            _REHEARSING.reset(token)


@cache
def _compilers(process: int) -> ThreadPoolExecutor:
    """Return a process's own threads; one that was forked has none of its parent's."""
    return ThreadPoolExecutor(_COMPILERS, "jwsbm-compiler")


def _found(path: Path) -> tuple[Any, bytes] | None:
    early = _LOADING.pop(path, None)
    # A load that has yet to begin would wait behind others.
    found = _loaded(path) if early is None or early.cancel() else early.result()
    with suppress(OSError):
        os.utime(path)
    return found


@contextmanager
def loading_ahead(folder: Path) -> Iterator[None]:
    """Load the programs that were used last on another core, while this one imports and reads."""
    recent: list[Path] = []
    with suppress(OSError):
        recent = sorted(folder.glob(f"{_prefix()}*"), key=os.path.getmtime)[-_AHEAD:]
    pool = ThreadPoolExecutor(1)
    try:
        if recent and _on_one_cpu() and may_keep_in(folder):
            _LOADING.update({path: pool.submit(_loaded, path) for path in recent})
        yield
    finally:
        _LOADING.clear()
        pool.shutdown(cancel_futures=True)


def _compiles_ahead() -> bool:
    return _on_one_cpu() and not jax.config.jax_disable_jit  # type: ignore[attr-defined]


def _on_one_cpu() -> bool:
    return jax.device_count() == 1 and jax.default_backend() == "cpu"


def _loaded(path: Path) -> tuple[Any, bytes] | None:
    """Return a file's program and the pickled tree of its results, if it is there and whole."""
    with suppress(Exception):
        check, _, stored = path.read_bytes().partition(b"\n")
        if _is_private(path) and check == hashlib.sha256(stored).hexdigest().encode():
            serialized, results = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(*serialized), results
    return None


def _store(path: Path, program: Any, results: Any) -> None:
    with suppress(OSError, ValueError, NotImplementedError):
        stored = pickle.dumps((serialize_executable.serialize(program), pickle.dumps(results)))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        part = path.with_name(f"part-{uuid4().hex}")
        part.write_bytes(hashlib.sha256(stored).hexdigest().encode() + b"\n" + stored)
        part.chmod(0o600)
        part.replace(path)


class _Namer(pickle.Pickler):
    """Writes functions and classes by name, and refuses those whose code could change."""

    def reducer_override(self, value: Any) -> Any:
        code = isinstance(value, (FunctionType, type))
        # A user's family pickles by its name, which says nothing of its code.
        is_users = not code and getattr(value, "built_in", True) is False
        if is_users or (code and not f"{value.__module__}.".startswith(_NAMED)):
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
