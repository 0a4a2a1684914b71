"""The flags that describe a model, and the arguments of `jwsbm.fit` that they stand for."""

import argparse
from dataclasses import replace
from typing import Any

from jwsbm._data.network import Network
from jwsbm.cli.covariates import add_covariate_arguments, covariate_options
from jwsbm.cli.tables import Tables, column_of, labels_of
from jwsbm.errors import InputError

CORRECTIONS = {
    "--degree-corrected": "give each vertex its own propensity for edges",
    "--strength-corrected": "give each vertex its own strength in the weights",
    "--reciprocal": "model the two directions of a pair together",
}
ANSWERS = {"yes": True, "no": False, "auto": "auto"}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for every option of `jwsbm.fit`."""
    add = parser.add_argument_group("the model").add_argument
    add(
        "--k",
        "-k",
        type=groups,
        help="groups: 4, a range 2:12 (with 12), or 3,5 for two sides (default: chosen by "
        "evidence)",
    )
    add(
        "--weights",
        metavar="NAME",
        action="append",
        help="family of the weights, such as normal, correlation or mymodule:name; NAME,NAME to "
        "compare; COLUMN=NAME for one column or layer (default: chosen by evidence)",
    )
    add(
        "--alpha",
        metavar="A",
        type=_alpha,
        help="0 for weights only, up to 1 for edges only, or auto (default: both in full)",
    )
    for flag, text in CORRECTIONS.items():
        add(
            flag,
            nargs="?",
            choices=tuple(ANSWERS),
            default="auto",
            metavar="yes|no|auto",
            help=f"{text}; alone it means yes (default: auto, if the evidence prefers it)",
        )
        add(
            f"--no-{flag[2:]}",
            dest=_name_of(flag),
            action="store_const",
            const="no",
            help=f"the same as {flag} no",
        )
    add("--self-loops", action="store_true", help="model the diagonal, such as those who stay")
    add(
        "--samples",
        metavar="T",
        type=float,
        help="the independent samples behind correlations (default: estimated)",
    )
    add(
        "--priors",
        choices=("learned", "fixed"),
        default="learned",
        help="fit the priors to the bundles, or give each one broad prior (default: learned)",
    )
    add(
        "--nested",
        action="store_true",
        help="find groups of groups as well; labels.csv gets a column for each level",
    )
    add(
        "--mixed",
        action="store_true",
        help="let a vertex be in several groups; labels.csv gets its shares",
    )
    add(
        "--dynamic",
        action="store_true",
        help="take the layers for times, between which vertices may move; see --window",
    )
    add(
        "--ties",
        metavar="TIES",
        help="bundles that share parameters: within-between, symmetric, or a map such as a,b/b,c",
    )
    add(
        "--group-sizes",
        choices=("learned", "equal"),
        default="learned",
        help="prior on the groups' sizes",
    )
    add(
        "--dequantise",
        action=argparse.BooleanOptionalAction,
        help="score the unit interval about each whole weight (default: where families compete)",
    )
    add = parser.add_argument_group(
        "data on the vertices, from a table whose first column names them"
    ).add_argument
    add("--attributes", metavar="TABLE", help="attributes that may follow the groups")
    add(
        "--attribute",
        metavar="NAME[=FAMILY]",
        action="append",
        help="a column of that table to use (default: all)",
    )
    add("--known", metavar="TABLE", help="fixed labels of some vertices")
    add(
        "--known-column",
        metavar="NAME",
        help="their column (default: group, label, or the only one)",
    )
    add("--start", metavar="TABLE", help="labels to start from, such as an earlier labels.csv")
    add_covariate_arguments(parser)
    add = parser.add_argument_group("the search").add_argument
    add(
        "--method",
        choices=("auto", "vb", "bp"),
        default="auto",
        help="variational Bayes or belief propagation",
    )
    add(
        "--effort",
        metavar="E",
        type=float,
        default=1.0,
        help="more is slower and better; 0 makes no splits or merges (default: 1)",
    )
    add("--restarts", metavar="R", type=int, help="starts at each K")
    add(
        "--seed",
        metavar="S",
        type=int,
        default=0,
        help="the same seed gives the same result (default: 0)",
    )
    add(
        "--max-iterations",
        metavar="N",
        type=int,
        default=500,
        help="the longest single run (default: 500)",
    )
    add(
        "--precision",
        choices=("auto", "mixed", "single", "double"),
        default="auto",
        help="the number types",
    )
    add(
        "--devices",
        metavar="N",
        type=lambda text: int(text) if text.isdigit() else text,
        help="shard the edges over N devices, or all",
    )


def fit_inputs(args: argparse.Namespace, network: Network) -> tuple[Network, dict[str, Any]]:
    """Return the network, named by a table if it had no names, and the options of `jwsbm.fit`."""
    tables = Tables(network, args.missing)
    if isinstance(args.k, tuple) and not network.bipartite:
        raise InputError("--k A,B is for the two sides of --bipartite. For a range, write A:B.")
    for flag, file in (("attribute", "attributes"), ("known_column", "known")):
        if getattr(args, flag) and not getattr(args, file):
            raise InputError(f"--{flag.replace('_', '-')} needs its table. Give --{file} as well.")
    model = ("k", "alpha", "priors", "nested", "self_loops", "samples", "group_sizes", "dequantise")
    search = ("method", "effort", "restarts", "seed", "max_iterations", "precision", "devices")
    options = {name: getattr(args, name) for name in (*model, "mixed", "dynamic", *search)}
    options |= covariate_options(args, tables)
    options["weights"] = _families(args.weights or ["auto"])
    if args.series and not args.weights:
        options["weights"] = "correlation"
    options |= {name: ANSWERS[getattr(args, name)] for name in map(_name_of, CORRECTIONS)}
    mapped = args.ties and "/" in args.ties
    options["ties"] = (
        [[c.strip() for c in row.split(",")] for row in args.ties.split("/")]
        if mapped
        else args.ties
    )
    if args.attributes:
        table = tables(args.attributes)
        chosen = dict(spec.partition("=")[::2] for spec in args.attribute or ()) or dict.fromkeys(
            table, ""
        )
        options["attributes"] = {
            name: column_of(table, name, args.attributes, "--attribute") for name in chosen
        }
        options["attribute_families"] = {
            name: _families([spec]) for name, spec in chosen.items() if spec
        }
    for name, column in (("known", args.known_column), ("start", None)):
        if path := getattr(args, name):
            options[name] = labels_of(tables(path), column, path)
    if tables.names is not None:
        network = replace(network, names=list(tables.names))
        if "positions" in options:
            options["positions"].index = tables.names
    return network, options


def groups(text: str) -> Any:
    """Return the `k` that a flag stands for."""

    def one(part: str) -> int | range:
        low, colon, high = part.partition(":")
        if colon and int(high) < int(low):
            raise argparse.ArgumentTypeError(f"the range {part} is empty; write {high}:{low}")
        return range(int(low), int(high) + 1) if colon else int(low)

    try:
        parts = () if text == "auto" else tuple(map(one, text.split(",")))
        if len(parts) > 2:
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not usable; write 4, 2:12 or 3,5") from None
    return parts if len(parts) == 2 else parts[0] if parts else None


def _name_of(flag: str) -> str:
    return flag[2:].replace("-", "_")


def _alpha(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1, or auto") from None


def _families(specs: list[str]) -> Any:
    by_column: dict[str | None, list[str]] = {}
    for spec in specs:
        column, families = spec.split("=", 1) if "=" in spec.partition(":")[0] else (None, spec)
        by_column.setdefault(column, []).extend(
            [families] if "=" in families else families.split(",")
        )
    chosen = {column: own if len(own) > 1 else own[0] for column, own in by_column.items()}
    if None in chosen and len(chosen) > 1:
        raise InputError(
            "Give every --weights a column, as in COLUMN=NAME, or give none of them one."
        )
    return chosen.get(None, chosen)
