"""The commands and their flags."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from jwsbm._version import __version__
from jwsbm.cli import cohort, export, posterior
from jwsbm.cli.hosts import add_host_arguments
from jwsbm.cli.model import ANSWERS, CORRECTIONS, add_model_arguments
from jwsbm.cli.stored import add_families, add_fit
from jwsbm.io.arguments import add_read_arguments

_EXAMPLES = {
    "": ["demo", "fit edges.csv", "fit --help"],
    "fit": [
        "fit edges.csv",
        "fit edges.csv --k 2:12 --weights lognormal --out results",
        "fit visits.xlsx --bipartite",
        "fit regions.tsv --series",
        "fit contacts.csv --degree-corrected --attributes pupils.csv",
    ],
    "info": ["info edges.csv", "info connectome.mat --variable sc --json"],
    "predict": [
        "predict results pairs.csv",
        "predict results --likely 20",
        "predict results --new-vertices more-edges.csv",
    ],
    "validate": ["validate edges.csv --k 4", "validate edges.csv --trials 10 --json"],
    "sample": [
        "sample results --out drawn.csv",
        "sample results --check",
        "sample --sizes 50,50 --density 0.3,0.05/0.05,0.3 --weights poisson --parameter mean=4",
    ],
    "demo": ["demo", "demo --out results"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the command and its options."""
    parser = _Parser(prog="jwsbm", **_help(_EXAMPLES[""], "Find the groups in a weighted network."))
    parser.add_argument("--version", action="version", version=f"jwsbm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, examples: Sequence[str] = ()) -> argparse.ArgumentParser:
        described = _help(examples or _EXAMPLES[name], f"{text[0].upper()}{text[1:]}.")
        return commands.add_parser(name, help=text, **described)

    fit = command("fit", "find the groups, and write tables, a report and the stored fit")
    fit.add_argument(
        "--out", metavar="DIR", help="where to write (default: FILE's name, then -jwsbm)"
    )
    fit.add_argument("--no-report", action="store_true", help="leave out report.html")
    fit.add_argument("--quiet", action="store_true", help="print only errors and warnings")
    fit.add_argument(
        "--stability",
        metavar="RUNS",
        type=int,
        help="further searches, to see how far the groups repeat (default: 4 on a small network)",
    )
    fit.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="record the search here; the same command then resumes it",
    )
    add_model_arguments(fit)
    add_read_arguments(fit)
    add_host_arguments(fit)

    info = command("info", "say how a file is read, and what is assumed")
    info.add_argument("--json", action="store_true", help="print JSON")
    add_read_arguments(info)

    _predict(
        command("predict", "predict edges, weights and new vertices' groups from a stored fit")
    )

    validate = command("validate", "score a model's predictions on held-out pairs")
    validate.add_argument("--trials", metavar="N", type=int, default=5, help="default: 5")
    validate.add_argument(
        "--share", type=float, default=0.2, help="of the pairs to hold out (default: 0.2)"
    )
    validate.add_argument(
        "--ordered-pairs",
        action="store_true",
        help="hold out the two directions of a pair separately, as the paper does",
    )
    validate.add_argument("--json", action="store_true", help="print JSON")
    add_model_arguments(validate)
    add_read_arguments(validate)

    _sample(command("sample", "draw a network from a stored fit, or from given parameters"))

    for module in (posterior, cohort, export):
        module.add_commands(command)

    demo = command("demo", "fit the characters of Les Misérables, with no download")
    demo.add_argument("--out", metavar="DIR", help="write the tables and the report here")

    # A bare --degree-corrected must not take the file after it for its value.
    following = [*words[1:], ""]
    spelled = [
        f"{w}=yes" if w in CORRECTIONS and after not in ANSWERS else w
        for w, after in zip(words, following, strict=False)
    ]
    args = parser.parse_args(spelled or ["--help"])
    args.words = list(words)
    return args


def _help(examples: Sequence[str], description: str) -> dict[str, Any]:
    lines = "".join(f"\n  jwsbm {example}" for example in examples)
    return {
        "description": description,
        "epilog": f"examples:{lines}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _predict(parser: argparse.ArgumentParser) -> None:
    add_fit(parser)
    parser.add_argument("pairs", metavar="PAIRS", nargs="?", help="a table of sources and targets")
    add = parser.add_argument_group("in place of PAIRS").add_argument
    add("--pair", nargs=2, metavar=("SOURCE", "TARGET"), action="append", help="one pair, by name")
    add("--likely", metavar="N", type=int, help="the N likeliest edges that were not observed")
    add("--surprising", metavar="N", type=int, help="the N least likely edges that were")
    add("--new-vertices", metavar="FILE", help="edges between new and fitted vertices")
    add = parser.add_argument
    add(
        "--probability",
        metavar="P",
        type=float,
        help="of the weight's interval (default: 0.9)",
    )
    add(
        "--average",
        metavar="FIT",
        action="append",
        default=[],
        help="a further fit to average with",
    )
    add("--layer", metavar="NAME", help="the layer, if there are several")
    add("--weight-column", metavar="NAME", help="the weight, if there are several")
    add_families(parser)
    add("--out", metavar="FILE", help="write the table here, not to the terminal")


def _sample(parser: argparse.ArgumentParser) -> None:
    add_fit(parser, nargs="?")
    add = parser.add_argument
    add("--check", action="store_true", help="compare the fitted network with many samples")
    add(
        "--weights",
        metavar="NAME",
        action="append",
        default=[],
        help="the family; with FIT, your own as MODULE:NAME",
    )
    add("--seed", metavar="S", type=int, default=0, help="default: 0")
    add("--out", metavar="FILE", help="write the edges here, not to the terminal")
    add("--labels", metavar="FILE", help="write the planted groups here")
    add = parser.add_argument_group("in place of FIT; a matrix is written 1,2/3,4").add_argument
    add("--sizes", type=_matrix, help="of the groups, such as 50,30; for two sides, 50,30/20,20")
    add("--density", type=_matrix, help="a number, or a matrix over the groups (default: 1)")
    add(
        "--parameter",
        metavar="NAME=MATRIX",
        type=_parameter,
        action="append",
        help="of the family, such as mean=1,0/0,1",
    )
    add("--directed", action="store_true", default=None, help="the default is undirected")


def _matrix(text: str) -> Any:
    try:
        rows = [
            [int(c) if c.isdecimal() else float(c) for c in row.split(",")]
            for row in text.split("/")
        ]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not numbers such as 0.5 or 1,2/3,4"
        ) from None
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def _parameter(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no value; write it like mean=1,0/0,1")
    return name, _matrix(value)
