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
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any
from uuid import uuid4

import jax
from jax.experimental import serialize_executable

_NAMED = ("jwsbm.", "builtins.", "jax.", "jaxlib.")  # whose code `_surroundings` pins down


class Kept:
    """A jitted function with no static argument, whose programs outlive the process."""

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any]) -> None:
        self._function, self._jit, self._jitted = function, jit, jit(function)
        self._ready: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *args: Any) -> Any:
        folder = jax.config.values["jax_compilation_cache_dir"]
        if not folder or "://" in folder or jax.device_count() > 1:
            return self._jitted(*args)
        leaves, tree = jax.tree.flatten(args)
        key = tree, tuple(map(jax.typeof, leaves)), bool(jax.enable_x64.value)
        if key not in self._ready:
            self._ready[key] = self._program(Path(folder), key, args)
        return self._ready[key](*args)

    def _program(self, folder: Path, key: Any, args: tuple[Any, ...]) -> Callable[..., Any]:
        tree, types, wide = key
        name = _digest((tree, [(str(t), t.weak_type) for t in types], wide, _surroundings()))
        if name is None or jax.default_backend() != "cpu":
            return self._jitted
        path = folder / f"jwsbm-{self._function.__name__}-{name}"
        with suppress(Exception):  # A file that is absent or damaged is made again.
            check, _, stored = path.read_bytes().partition(b"\n")
            if check == hashlib.sha256(stored).hexdigest().encode():
                code, results = pickle.loads(stored)
                arguments = jax.tree.structure((args, {}))
                return serialize_executable.deserialize_and_load(code, arguments, results)

        def fresh(*args: Any) -> Any:
            return self._function(*args)

        # XLA writes a broken copy of a program that came from JAX's cache. A new name never does.
        fresh.__name__ = f"{self._function.__name__}_{uuid4().hex}"
        program = self._jit(fresh).lower(*args).compile()
        with suppress(OSError, ValueError, NotImplementedError):
            code, _, results = serialize_executable.serialize(program)
            stored, part = pickle.dumps((code, results)), path.with_suffix(f".{uuid4().hex}")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            part.write_bytes(hashlib.sha256(stored).hexdigest().encode() + b"\n" + stored)
            part.replace(path)
        return program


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
def _surroundings() -> list[str]:
    """Return all else that a program depends on: the source, the libraries, flags and processor."""
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    settings = sorted(f"{k}={v}" for k, v in jax.config.values.items() if "cache" not in k)
    versions = [platform.python_version(), *map(version, ("jax", "jaxlib", "optax", "numpy"))]
    return [source_digest(), processor, os.environ.get("XLA_FLAGS", ""), *versions, *settings]
