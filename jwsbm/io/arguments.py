"""The command-line flags that every command which reads a network shares."""

import argparse
from dataclasses import fields
from typing import Any

from jwsbm._data.network import Network
from jwsbm.io.options import CHOICES, Options

_COLUMNS = {
    "source": "column of each edge's source: its title, its position from 1, or two as A+B",
    "target": "column of each edge's target",
    "weight": "column or attribute of the weight; repeat it for several weights",
    "layer": "column or attribute that names each edge's layer",
}
_VALUES = {
    "format": ("NAME", f"{', '.join(CHOICES['format'])} (default: from the file)"),
    "layout": (None, "whether a table is an edge list or a matrix"),
    "sheet": ("NAME", "sheet of an Excel workbook"),
    "variable": ("NAME", "array in a .mat, .h5 or .npz file"),
    "zeros": (None, "a 0 is no edge (default in a matrix), or an edge (default in a list)"),
    "repeats": (None, "combine a repeated pair's weights (default: sum), or count its rows"),
    "symmetrise": (None, "make the two directions of a pair one undirected edge"),
    "window": ("LENGTH", "cut a list into layers by its time column: 3600, 30min, 1h or 7d"),
    "blanks": (None, "an empty cell of a matrix is a missing pair (default), or no edge"),
    "triangle": (None, "each row lists this triangle of one symmetric matrix, row by row"),
    "delimiter": ("CHAR", "one character, 'tab' or 'space'"),
    "decimal": ("MARK", "decimal mark: '.' or ','"),
    "encoding": ("NAME", "encoding of a text file, such as cp1251"),
}
_REPEATED = {
    "keep": ("COLUMN=VALUE", "keep only an edge list's rows with this value; repeat it for more"),
    "drop": ("COLUMN=VALUE", "leave out its rows with this value, as in partner=World"),
    "missing": ("CODE", "what stands for a missing value, such as -9999, in FILE and any table"),
}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE, and a flag for every option of `jwsbm.read`.

    >>> parser = argparse.ArgumentParser()
    >>> add_read_arguments(parser)
    >>> parser.parse_args(["edges.csv", "--undirected"]).directed
    False
    """
    parser.add_argument("file", metavar="FILE", help="an edge list, a matrix or a graph file")
    group = parser.add_argument_group("reading FILE")
    direction = group.add_mutually_exclusive_group()
    for name, value, text in (("directed", True, "two pairs"), ("undirected", False, "one pair")):
        direction.add_argument(
            f"--{name}",
            dest="directed",
            action="store_const",
            const=value,
            help=f"a to b and b to a are {text}",
        )
    group.add_argument(
        "--bipartite",
        action="store_true",
        help="sources and targets, or rows and columns, are two separate sides",
    )
    group.add_argument(
        "--series",
        action="store_true",
        help="each column is a vertex and each row a sample; fit their correlations",
    )
    for name, text in _COLUMNS.items():
        action = "append" if name == "weight" else "store"
        group.add_argument(f"--{name}-column", metavar="NAME", action=action, help=text)
    group.add_argument("--unweighted", action="store_true", help="ignore any weights")
    for name, (metavar, text) in _VALUES.items():
        group.add_argument(f"--{name}", metavar=metavar, choices=CHOICES.get(name), help=text)
    for name, (metavar, text) in _REPEATED.items():
        group.add_argument(f"--{name}", metavar=metavar, action="append", help=text)
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds titles"
    )


def read_from_arguments(args: argparse.Namespace, in_parts: bool = False) -> Network:
    """Read the network that the arguments of `add_read_arguments` describe."""
    from jwsbm.io.parts import read_part
    from jwsbm.io.read import read

    names = [option.name for option in fields(Options) if option.name != "notes"]
    given = {name: getattr(args, f"{name}_column" if name in _COLUMNS else name) for name in names}
    reader: Any = read_part if in_parts else read
    return reader(args.file, **{name: value for name, value in given.items() if value is not None})
