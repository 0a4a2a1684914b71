"""JAX's persistent compilation cache, in the user's cache folder."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

_MOST_BYTES = 500e6


def folder() -> Path:
    """Return where compiled code is kept: under JWSBM_CACHE if that is set."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("JWSBM_CACHE") or user_cache_path("jwsbm")) / "compiled"


def head_start(wanted: bool) -> AbstractContextManager[None]:
    """Return a block in which the last fit's programs load, in case they serve again."""
    import jax

    from jwsbm._programs import loading_ahead

    path = Path(jax.config.values["jax_compilation_cache_dir"] or folder())
    return loading_ahead(path) if wanted and os.access(path, os.W_OK) else nullcontext()


@contextmanager
def compilation_cache(wanted: bool) -> Iterator[None]:
    """Keep compiled code between runs, and keep the libraries' warnings off the terminal.

    A cache that this user cannot write, or that others can, is done without. A corrupt one is
    emptied, as JAX would never mend it.
    """
    import jax

    from jwsbm._programs import may_keep_in

    own = wanted and not jax.config.values["jax_compilation_cache_dir"]
    own = own and may_keep_in(folder()) and _prepared(folder())
    if own:
        jax.config.update("jax_compilation_cache_dir", str(folder()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        finally:
            if own and any(
                "reading persistent compilation cache" in str(w.message) for w in caught
            ):
                shutil.rmtree(folder(), ignore_errors=True)


def _prepared(path: Path) -> bool:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        entries = sorted(
            ((e.stat().st_mtime, e.stat().st_size, e) for e in path.iterdir()), reverse=True
        )
    except OSError:
        return False
    total = 0
    for _, size, entry in entries:
        total += size
        if total > _MOST_BYTES:
            with suppress(OSError):
                entry.unlink()
    return os.access(path, os.W_OK)
