"""What each command does."""

import json
import shlex
import sys
import textwrap
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jwsbm
from jwsbm._data.layer import Guess
from jwsbm._results.summary import finding, printable
from jwsbm.cli.cache import compilation_cache, head_start
from jwsbm.cli.hosts import among_hosts
from jwsbm.cli.model import fit_inputs
from jwsbm.cli.status import INTERRUPTED
from jwsbm.cli.stored import check_outputs, named_ends
from jwsbm.errors import InputError
from jwsbm.io import info as reading
from jwsbm.io import write
from jwsbm.io.arguments import read_from_arguments

# Up to these sizes a search takes a second or two, so the default makes some more.
_FEW_EDGES, _FEW_GROUPS, _RERUNS = 10_000, 40, 4


def info(args: Namespace) -> None:
    """Say how a file is read."""
    network = read_from_arguments(args)
    print(json.dumps(reading.info(network), indent=2) if args.json else _described(network))


def fit(args: Namespace) -> int:
    """Fit a file and write the results."""
    with among_hosts(args) as in_parts, head_start(args.owns_process):
        return _fit(args, in_parts)


def _fit(args: Namespace, in_parts: bool) -> int:
    from jwsbm.report.folder import check_writable, write_results  # `info` needs no JAX

    out = args.out or f"{Path(args.file).name.removesuffix('.gz').rsplit('.', 1)[0]}-jwsbm"
    if args.host:
        args.quiet = True
    else:
        check_writable(out)
    if (args.stability or 0) < 0 or (args.stability and in_parts):
        raise InputError(
            "--stability takes a number of searches from 0 on, and cannot repeat a fit with "
            "--hosts. Leave it out."
        )
    network, options = fit_inputs(args, read_from_arguments(args, in_parts))
    if not args.quiet:
        print(_described(network), end="\n\n", flush=True)
    with compilation_cache(args.owns_process):
        result = jwsbm.fit(
            network,
            **options,
            progress=sys.stderr.isatty() and not args.quiet,
            checkpoint=args.checkpoint,
        )
        if args.host:
            return 0
        unfinished = result.stopped == "interrupted"
        result = result if unfinished or in_parts else _with_stability(result, args)
        # An unfinished fit does not take the place of earlier results.
        out = Path(out, "unfinished") if unfinished and Path(out, "fit.npz").exists() else out
        written = write_results(result, out, _command(args), report=not args.no_report)
    if not args.quiet:
        print(f"{result}\n\nWrote {', '.join(path.name for path in written)} in {out}")
    if unfinished:
        print(f"jwsbm: interrupted. The best fit so far is in {out}.", file=sys.stderr)
    return INTERRUPTED * unfinished


def _with_stability(result: Any, args: Namespace) -> Any:
    """Return the fit with its reruns, or else with a note that it has none."""
    runs, is_extended = args.stability, args.mixed or args.dynamic or args.nested or args.positions
    if runs is None and not result.has_structure:
        return result
    if runs is None:
        is_small = result.network.m <= _FEW_EDGES and len(result.sizes) <= _FEW_GROUPS
        runs = _RERUNS if is_small and not is_extended else 0
    with suppress(KeyboardInterrupt):  # The fit itself is finished, and is still written.
        if runs:
            with warnings.catch_warnings(action="ignore"):
                return result.repeated(runs, args.seed)
    note = "Whether other searches find the same groups was not measured; --stability 4 does that."
    return replace(result, notes=(*result.notes, note))


def demo(args: Namespace) -> int:
    """Fit the network of Les Misérables."""
    from jwsbm.report.folder import check_writable, write_results

    if args.out:
        check_writable(args.out)
    print(
        "The characters of Les Misérables, weighted by the chapters they share (Knuth, 1993).\n",
        flush=True,
    )
    with compilation_cache(args.owns_process):
        result = jwsbm.fit(jwsbm.datasets.load("les_miserables"), progress=sys.stderr.isatty())
        print(*finding(result), "", sep="\n")
        communities = result.communities()
        for community in range(communities.max() + 1):
            print(f"Community {community}")
            for group in np.unique(result.labels[communities == community]):
                line = f"  Group {group}: {', '.join(sorted(result.groups[group]))}"
                print(textwrap.fill(line, 96, subsequent_indent="      "))
        if args.out:
            write_results(result, args.out, _command(args))
            print(f"\nThe report is {Path(args.out, 'report.html')}")
    return INTERRUPTED * (result.stopped == "interrupted")


def validate(args: Namespace) -> None:
    """Cross-validate a model."""
    network, options = fit_inputs(args, read_from_arguments(args))
    options |= {"trials": args.trials, "share": args.share}
    print(_described(network), end="\n\n", flush=True, file=sys.stderr if args.json else sys.stdout)
    with compilation_cache(args.owns_process):
        result = jwsbm.cross_validate(
            network, both_directions=not args.ordered_pairs, progress=sys.stderr.isatty(), **options
        )
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)


def predict(args: Namespace) -> None:
    """Write a table of predictions."""
    from jwsbm import analysis
    from jwsbm.io.vertices import read_pairs

    asked = (args.pairs, args.pair, args.likely, args.surprising, args.new_vertices)
    if sum(one is not None for one in asked) != 1:
        raise InputError("Give one of PAIRS, --pair, --likely, --surprising and --new-vertices.")
    if args.new_vertices:
        _refuse(args, ("average", "layer", "weight_column", "probability"), "--new-vertices")
    elif args.likely is not None:
        _refuse(args, ("weight_column", "probability"), "--likely")
    elif args.surprising is not None:
        _refuse(args, ("probability",), "--surprising")
    check_outputs(args.out)
    fits = [jwsbm.load(path, args.weights) for path in (args.fit, *args.average)]
    network, where = fits[0].network, {"layer": args.layer, "weight": args.weight_column}
    table: dict[str, Any]
    if args.new_vertices:
        how: Any = {"bipartite": True} if network.bipartite else {"directed": network.directed}
        new = analysis.assign(fits[0], jwsbm.read(args.new_vertices, **how))
        table = {"vertex": new.names, "group": new.labels, "probability": new.mu.max(1)}
    elif args.likely is not None:
        table = analysis.likely_edges(fits, args.likely, layer=args.layer)._asdict()
    elif args.surprising is not None:
        table = analysis.surprising_edges(fits, args.surprising, **where)._asdict()
    else:
        ends: Any = read_pairs(args.pairs) if args.pairs else zip(*args.pair, strict=True)
        source, target = named_ends(ends, network)
        table = {"source": source, "target": target}
        table["probability"] = analysis.predict_edge(fits, source, target, layer=args.layer)
        layer = next((one for one in fits[0].layers if one.name == args.layer), fits[0].layers[0])
        if layer.weights or args.weight_column:
            table["weight"] = analysis.predict_weight(fits, source, target, **where)
            if table["weight"].dtype.kind == "f":
                probability = 0.9 if args.probability is None else args.probability
                table["low"], table["high"] = analysis.predict_interval(
                    fits, source, target, probability=probability, **where
                )
    write.write_table(table, args.out or sys.stdout)


def sample(args: Namespace) -> None:
    """Write a drawn network, or check a fit against many."""
    from jwsbm import analysis

    if args.check:
        _refuse(args, ("out", "labels", "sizes", "density", "parameter", "directed"), "--check")
    check_outputs(args.out, args.labels)
    stored = jwsbm.load(args.fit, args.weights) if args.fit else None
    if stored is None and (args.check or args.sizes is None):
        raise InputError(
            "Give a stored fit" + ("." if args.check else ", or --sizes and the parameters.")
        )
    if stored is not None and args.check:
        print(analysis.goodness_of_fit(stored, seed=args.seed))
        return
    drawn = analysis.sample(
        stored,
        sizes=[args.sizes] if np.isscalar(args.sizes) else args.sizes,
        density=args.density,
        weights=args.weights[-1] if args.weights and stored is None else None,
        parameters=dict(args.parameter) if args.parameter else None,
        directed=args.directed,
        seed=args.seed,
    )
    write.write_edges(drawn, args.out or sys.stdout)
    if args.labels:
        write.write_table({"vertex": drawn.names, "group": drawn.labels}, args.labels)


def _described(network: jwsbm.Network) -> str:
    if sys.stdout.isatty() and sys.stderr.isatty():
        # The terminal has just shown the guesses, as warnings.
        notes = tuple(note for note in network.notes if not isinstance(note, Guess))
        network = replace(network, notes=notes)
    return "\n".join(map(printable, reading.describe(network).split("\n")))


def _refuse(args: Namespace, names: tuple[str, ...], other: str) -> None:
    for name in names:
        if getattr(args, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {other}. Leave it out.")


def _command(args: Namespace) -> str:
    return shlex.join(["jwsbm", *args.words])
