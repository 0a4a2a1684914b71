"""The `export` command."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jwsbm.cli.stored import add_families, add_fit, check_outputs
from jwsbm.errors import InputError

_GRAPHS, _PICTURES = ("graphml", "gexf"), ("svg", "pdf", "png")
_FORMATS = (*_GRAPHS, *_PICTURES, "html")
_PLOTS = ("network", "adjacency", "bundles", "positions")
_DOTS_PER_INCH = 300  # what journals ask of a raster image
_TEXT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none"}  # names can be searched and edited
_EXAMPLES = [
    "export results groups.graphml",
    "export results groups.gexf --attributes cell-types.csv",
    "export results network.pdf --level 1",
    "export results map.png --plot positions --attributes regions.csv --colour lobe",
    "export results report.html --coarsen 30 5",
]


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """Add the command and its flags."""
    text = "write a stored fit as GraphML or GEXF, as a picture, or as a report"
    parser = command("export", text, _EXAMPLES)
    parser.set_defaults(run=_export)
    add_fit(parser)
    add = parser.add_argument
    add("file", metavar="FILE", help="what to write; GraphML and GEXF may also end in .gz")
    add("--format", choices=_FORMATS, help="default: the ending of FILE")
    add("--attributes", metavar="TABLE", help="more columns on the vertices")
    add("--missing", metavar="CODE", action="append", help="what stands for a gap in that table")
    add(
        "--coarsen",
        metavar="K",
        type=int,
        nargs="+",
        default=[],
        help="add levels of K groups, by merging",
    )
    add_families(parser)
    add = parser.add_argument_group("for a picture").add_argument
    add("--plot", choices=_PLOTS, help="default: network")
    add("--colour", "--color", metavar="COLUMN", help="the attribute that colours the vertices")
    add("--names", metavar="COLUMN", help="the attribute that names them")
    add("--level", metavar="N", type=int, help="of the hierarchy (default: 0, the finest)")
    add("--layer", metavar="NAME", help="the layer, if there are several")
    add("--weight-column", metavar="NAME", help="the weight, if there are several")


def _export(args: Namespace) -> None:
    from jwsbm import load, plot, report
    from jwsbm.cli.commands import _refuse
    from jwsbm.cli.tables import Tables
    from jwsbm.io.atomic import replacing
    from jwsbm.report.merged import with_levels

    kind = _format(args.file, args.format)
    if kind not in _PICTURES:
        _refuse(args, ("plot", "level", "layer", "weight_column", "colour", "names"), kind.upper())
    if args.plot == "bundles":
        _refuse(args, ("attributes", "colour", "names"), "--plot bundles")
    if Path(args.file).resolve() in (Path(args.fit, name).resolve() for name in ("", "fit.npz")):
        raise InputError(f"{args.file} is the stored fit. Give another file to write.")
    check_outputs(args.file)
    fit = load(args.fit, args.weights)
    attributes = Tables(fit.network, args.missing)(args.attributes) if args.attributes else None
    if kind == "html":
        report.write_report(
            fit, args.file, _command_of(args.fit), attributes=attributes, coarsen=args.coarsen
        )
    elif kind in _GRAPHS:
        report.write_graph(with_levels(fit, args.coarsen), args.file, kind, attributes=attributes)
    else:
        from matplotlib import rc_context

        draw = getattr(plot, args.plot or "network")
        where = {"layer": args.layer, "weight": args.weight_column, "level": args.level or 0}
        if args.plot != "bundles":
            where |= {"attributes": attributes, "colour": args.colour, "names": args.names}
        figure = draw(with_levels(fit, args.coarsen), **where)
        with rc_context(_TEXT), replacing(args.file) as staged, staged.open("wb") as stream:
            figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH)


def _command_of(fit: str) -> str | None:
    """Return the command that made a folder of results, which names its data file."""
    path = Path(fit).expanduser()
    folder = path.parent if path.name == "fit.npz" else path
    try:
        command = json.loads((folder / "summary.json").read_text("utf-8"))["command"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return command if isinstance(command, str) else None


def _format(file: str, given: str | None) -> str:
    kind = given or Path(file.lower().removesuffix(".gz")).suffix[1:]
    if kind not in _FORMATS:
        endings = ", ".join(f".{one}" for one in _FORMATS)
        raise InputError(f"{file} names no format. End it in one of {endings}, or give --format.")
    if file.lower().endswith(".gz") and kind not in _GRAPHS:
        raise InputError(f"Only GraphML and GEXF are compressed. Take .gz off {file}.")
    return kind
