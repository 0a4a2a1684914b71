"""The command line. Nothing heavy is imported until a command needs it."""

import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from jwsbm.cli.parser import parse
from jwsbm.cli.status import INTERRUPTED
from jwsbm.errors import InputError, InputWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 1 for bad input, or 130 after Ctrl-C."""
    try:
        if argv is None:
            gc.set_threshold(200_000)  # importing and tracing make many objects and few cycles
            for stream in (sys.stdout, sys.stderr):
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        args = parse(sys.argv[1:] if argv is None else argv)
        # The cache is a global setting of JAX, so a program that calls this keeps its own.
        args.owns_process = argv is None
        with _guesses_shown():
            status = _runner(args)(args)
        sys.stdout.flush()
        if argv is None:
            gc.freeze()  # spares the interpreter a last collection on its way out
        return status or 0
    except KeyboardInterrupt:
        return _interrupted()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        return _fail("Out of memory. Use fewer groups, --method vb or a part of the network.")
    except (InputError, OSError) as error:
        return _fail(str(error))
    except Exception as error:
        # A compiled module reports Ctrl-C during its import as a failure of its own.
        if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            return _interrupted()
        if os.environ.get("JWSBM_DEBUG"):
            raise
        first = str(error).partition("\n")[0]
        return _fail(f"{type(error).__name__}: {first} (JWSBM_DEBUG=1 shows where it arose.)")


def _runner(args: Namespace) -> Callable[[Namespace], int | None]:
    """Return the function that a command's parser names, or else its namesake in `commands`."""
    if "run" in args:
        return args.run
    from jwsbm.cli import commands

    return getattr(commands, args.command)


@contextmanager
def _guesses_shown() -> Iterator[None]:
    """Print each guess about the input as one line, whatever Python's filters say."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            _say(f"warning: {message}")
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _say(message: str) -> None:
    from jwsbm._results.summary import printable

    print(f"jwsbm: {printable(message)}", file=sys.stderr)


def _interrupted() -> int:
    print("jwsbm: interrupted. Nothing was written.", file=sys.stderr)
    return INTERRUPTED


def _fail(message: str) -> int:
    _say(message)
    return 1
