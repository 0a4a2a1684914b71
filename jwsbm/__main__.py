"""`python -m jwsbm`, and the `jwsbm` command."""

import os
import signal
import sys


def run() -> int:
    """Run the command line. Until it has started, Ctrl-C leaves at once and quietly."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    from jwsbm.cli import _process

    return _process.run(_started)


def _started() -> None:
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave(*_: object) -> None:
    os.write(2, b"jwsbm: interrupted. Nothing was written.\n")
    os._exit(128 + signal.SIGINT)


if __name__ == "__main__":
    sys.exit(run())
