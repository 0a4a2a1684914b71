"""The `posterior` and `coarsen` commands, which start from a stored fit."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jwsbm.cli.model import groups
from jwsbm.cli.status import INTERRUPTED
from jwsbm.cli.stored import add_families, add_fit, check_outputs, named_ends

if TYPE_CHECKING:
    from jwsbm._api.draws import Draws
    from jwsbm._api.result import Fit

_FILES = ("consensus.csv", "posterior.json", "draws.npz", "together.csv")


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """Add the commands and their flags."""
    parser = command(
        "coarsen",
        "merge the groups of a stored fit into fewer",
        ["coarsen results --k 2", "coarsen results --k 5 --out five.csv"],
    )
    add_fit(parser)
    add_families(parser)
    add = parser.add_argument
    add("--k", "-k", type=groups, required=True, help="groups: 4, or 3,5 for two sides")
    add("--out", metavar="FILE", help="write the table here, not to the terminal")
    parser.set_defaults(run=coarsen)

    parser = command(
        "posterior",
        "draw partitions, to see how certain the groups of a stored fit are",
        ["posterior results", "posterior results --draws 4000 --pairs pairs.csv"],
    )
    add_fit(parser)
    add_families(parser)
    add = parser.add_argument
    add("--draws", metavar="N", type=int, default=1000, help="from all the chains (default: 1000)")
    add("--chains", metavar="N", type=int, default=4, help="default: 4")
    add(
        "--sweeps",
        metavar="S",
        type=float,
        default=1.0,
        help="scales the moves between two draws (default: 1)",
    )
    add(
        "--doublings",
        metavar="N",
        type=int,
        help="of the chains' length, while they disagree (default: 3 up to 512 vertices, else 0)",
    )
    add("--seed", metavar="S", type=int, default=0, help="default: 0")
    add(
        "--pairs",
        metavar="TABLE",
        help="sources and targets: how often they share a group, and their averaged predictions",
    )
    add("--out", metavar="DIR", help="where to write (default: beside the fit)")
    add("--quiet", action="store_true", help="print only errors and warnings")
    parser.set_defaults(run=posterior)


def coarsen(args: Namespace) -> None:
    """Write a table of fewer groups."""
    from jwsbm import load
    from jwsbm.cli.cache import compilation_cache
    from jwsbm.io import write

    check_outputs(args.out)
    fit = load(args.fit, args.weights)
    with compilation_cache(args.owns_process):
        table = {"vertex": fit.names, "group": fit.coarsen(args.k), "fitted_group": fit.labels}
    write.write_table(table, args.out or sys.stdout)


def posterior(args: Namespace) -> int:
    """Draw partitions, and write them with what they say."""
    from jwsbm import load
    from jwsbm._api import draws as results
    from jwsbm._api.posterior import posterior
    from jwsbm.cli.cache import compilation_cache
    from jwsbm.io import atomic, store, write

    fit, given = load(args.fit, args.weights), Path(args.fit).expanduser()
    out = Path(args.out or (given if given.is_dir() else given.parent))
    atomic.probe(out, _FILES)
    pairs = _pairs(args.pairs, fit) if args.pairs else None
    with compilation_cache(args.owns_process):
        shown = sys.stderr.isatty() and not args.quiet
        options = {name: getattr(args, name) for name in ("chains", "sweeps", "doublings")}
        draws = posterior(fit, args.draws, args.seed, **options, progress=shown)
        unfinished = len(draws.labels) < args.draws
        # Unfinished draws do not take the place of earlier ones.
        out = out / "unfinished" if unfinished and (out / "draws.npz").exists() else out
        with atomic.replacing_all(out, _FILES) as staged:
            write.write_csv(results.vertex_columns(draws), staged / "consensus.csv")
            summary = write.as_json(results.summary_data(draws) | {"seed": args.seed})
            (staged / "posterior.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
            store.write_archive(fit, staged / "draws.npz", results.stored(draws))
            if pairs:
                write.write_csv(_pair_columns(draws, *pairs), staged / "together.csv")
    if not args.quiet:
        print(f"{draws}\n\nWrote {', '.join(_FILES if pairs else _FILES[:-1])} in {out}")
    elif caution := results.caution(draws):
        print(f"jwsbm: warning: {caution}", file=sys.stderr)
    if unfinished:
        print(f"jwsbm: interrupted. The draws so far are in {out}.", file=sys.stderr)
    return INTERRUPTED * unfinished


def _pairs(path: str, fit: "Fit") -> list[list[Any]]:
    """Read the pairs, and refuse an unknown name before any time is spent."""
    from jwsbm.analysis.pairs import numbered
    from jwsbm.io.vertices import read_pairs

    ends = named_ends(read_pairs(path), fit.network)
    numbered(fit.network, *ends)
    return ends


def _pair_columns(draws: "Draws", source: list[Any], target: list[Any]) -> dict[str, Any]:
    table = {"source": source, "target": target, "together": draws.together(source, target)}
    table["probability"] = draws.predict_edge(source, target)
    if draws.fit.layers[0].weights:
        table["weight"] = draws.predict_weight(source, target)
    return table
