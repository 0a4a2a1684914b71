"""`python -m jwsbm`, and the `jwsbm` command."""

import os
import signal
import sys
from types import FrameType


def run() -> int:
    """Run the command line. Until it has started, Ctrl-C leaves at once and quietly."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    from jwsbm.cli import _process

    return _process.run(_started)


def _started() -> None:
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt, except within an import, where it can crash a compiled module."""
    while frame is not None:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            _leave()
        frame = frame.f_back
    raise KeyboardInterrupt


def _leave(*_: object) -> None:
    os.write(2, b"jwsbm: interrupted. Nothing was written.\n")
    os._exit(128 + signal.SIGINT)


if __name__ == "__main__":
    sys.exit(run())
