"""What the commands that start from a stored fit have in common."""

from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jwsbm._data.network import Network
from jwsbm.cli.tables import unguarded


def add_fit(parser: ArgumentParser, **how: Any) -> None:
    """Add the argument that names the fit."""
    parser.add_argument("fit", metavar="FIT", help="fit.npz, or the folder that holds it", **how)


def add_families(parser: ArgumentParser) -> None:
    """Add the flag that names the families that `jwsbm.load` needs."""
    parser.add_argument(
        "--weights",
        metavar="MODULE:NAME",
        action="append",
        default=[],
        help="your own family, if the fit used one",
    )


def check_outputs(*paths: str | None) -> None:
    """Refuse any file that cannot be written, before the work starts."""
    from jwsbm.io import atomic

    for path in filter(None, paths):
        atomic.probe(Path(path).parent, [Path(path).name])


def named_ends(ends: Iterable[Iterable[str]], network: Network) -> list[list[str]]:
    """Return the sources and the targets of pairs, as the network spells them."""
    names = set(map(str, network.names))
    return [[unguarded(name, names) for name in end] for end in ends]
