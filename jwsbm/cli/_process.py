"""The command as a process of its own, which can skip work that a caller of `main` might need."""

import atexit
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import LazyLoader, find_spec, module_from_spec
from threading import Timer
from typing import Any

from jwsbm.cli import main

# SciPy imports all of NumPy by a star. These take a tenth of a small fit, and nothing uses them.
_UNUSED = "numpy.f2py", "numpy.testing"
_MOMENT = 0.05  # seconds, by when such a hook has returned


def run(started: Callable[[], None] = lambda: None) -> int:
    """Run the command line, call `started` just before, and leave without taking modules apart."""
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # The first to be registered is the last to run.
    for name in _UNUSED:
        _put_off(name)
    sys.unraisablehook = _passing_on_interrupts
    started()
    statuses.append(main())
    return statuses[0]


def _passing_on_interrupts(failure: Any) -> None:
    """Send again a Ctrl-C that came where Python can only print it, as in JAX's collector hook."""
    if isinstance(failure.exc_value, KeyboardInterrupt):
        Timer(_MOMENT, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(failure)


def _put_off(name: str) -> None:
    """Import a package's module such that it runs only when something in it is asked for."""
    spec, (package, _, own) = None if name in sys.modules else find_spec(name), name.rpartition(".")
    if spec is not None and spec.loader is not None:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], own, module)


def _leave(statuses: list[int]) -> None:
    if statuses:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(statuses[0])
