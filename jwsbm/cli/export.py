"""The `export` command."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jwsbm.errors import InputError

if TYPE_CHECKING:
    from jwsbm._api.result import Fit

_GRAPHS, _PICTURES = ("graphml", "gexf"), ("svg", "pdf", "png")
_FORMATS = (*_GRAPHS, *_PICTURES, "html")
_PLOTS = ("network", "adjacency", "bundles")
_DOTS_PER_INCH = 300  # what journals ask of a raster image
_TEXT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none"}  # names can be searched and edited
_EXAMPLES = [
    "export results groups.graphml",
    "export results groups.gexf --attributes cell-types.csv",
    "export results network.pdf --level 1",
    "export results report.html --coarsen 30 5",
]


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """Add the command and its flags."""
    text = "write a stored fit as GraphML or GEXF, as a picture, or as a report"
    parser = command("export", text, _EXAMPLES)
    parser.set_defaults(run=_export)
    add = parser.add_argument
    add("fit", metavar="FIT", help="fit.npz, or the folder that holds it")
    add("file", metavar="FILE", help="what to write; GraphML and GEXF may also end in .gz")
    add("--format", choices=_FORMATS, help="default: the ending of FILE")
    add("--attributes", metavar="TABLE", help="more columns on the vertices, for a graph or report")
    add("--coarsen", metavar="K", type=int, nargs="+", help="add levels of K groups, by merging")
    add(
        "--weights",
        metavar="MODULE:NAME",
        action="append",
        default=[],
        help="your own family, if the fit used one",
    )
    add = parser.add_argument_group("for a picture").add_argument
    add("--plot", choices=_PLOTS, help="default: network")
    add("--level", metavar="N", type=int, help="of the hierarchy (default: 0, the finest)")
    add("--layer", metavar="NAME", help="the layer, if there are several")
    add("--weight-column", metavar="NAME", help="the weight, if there are several")


def _export(args: Namespace) -> None:
    from jwsbm import plot, report
    from jwsbm.cli.commands import _check_outputs, _load, _refuse
    from jwsbm.cli.tables import vertex_columns
    from jwsbm.io.atomic import replacing

    kind = _format(args.file, args.format)
    of_pictures = ("plot", "level", "layer", "weight_column")
    _refuse(args, ("attributes",) if kind in _PICTURES else of_pictures, kind.upper())
    if Path(args.file).resolve() in (Path(args.fit, name).resolve() for name in ("", "fit.npz")):
        raise InputError(f"{args.file} is the stored fit. Give another file to write.")
    _check_outputs(args.file)
    fit = _load(args.fit, args.weights)
    attributes = vertex_columns(args.attributes, fit.network) if args.attributes else None
    for k in sorted(set(args.coarsen or ()), reverse=True):
        fit = _with_level(fit, k)
    if kind in _GRAPHS:
        report.write_graph(fit, args.file, kind, attributes=attributes)
    elif kind == "html":
        report.write_report(fit, args.file, attributes=attributes)
    else:
        from matplotlib import rc_context

        draw = getattr(plot, args.plot or "network")
        figure = draw(fit, layer=args.layer, weight=args.weight_column, level=args.level or 0)
        with rc_context(_TEXT), replacing(args.file) as staged, staged.open("wb") as stream:
            figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH)


def _with_level(fit: "Fit", k: int) -> "Fit":
    """Return the fit with a top level of k groups, in place of any levels that are no finer."""
    finer = [labels for labels in fit.hierarchy[1:] if labels.max() >= k]
    note = f"Level {1 + len(finer)} was made afterwards, by merging the groups down to {k}."
    hierarchy = fit.labels, *finer, fit.coarsen(k)
    return replace(fit, hierarchy=hierarchy, notes=(*fit.notes, note))


def _format(file: str, given: str | None) -> str:
    kind = given or Path(file.lower().removesuffix(".gz")).suffix[1:]
    if kind not in _FORMATS:
        endings = ", ".join(f".{one}" for one in _FORMATS)
        raise InputError(f"{file} names no format. End it in one of {endings}, or give --format.")
    if file.lower().endswith(".gz") and kind not in _GRAPHS:
        raise InputError(f"Only GraphML and GEXF are compressed. Take .gz off {file}.")
    return kind
