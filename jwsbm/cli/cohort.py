"""The `cohort` command."""

import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jwsbm.cli.model import add_model_arguments, fit_inputs
from jwsbm.errors import InputError
from jwsbm.io.arguments import add_read_arguments

if TYPE_CHECKING:
    from jwsbm._data.network import Network
    from jwsbm.analysis.cohorts.design import Design
    from jwsbm.report.cohort.results import Results

_MOST_PRINTED = 20  # findings; the table has them all
_EXAMPLES = (
    "cohort study/ participants.tsv --test group --adjust age,sex",
    "cohort 'study/sub-*/*_conn.csv' --subjects people.xlsx --test age --known atlas.csv",
    "cohort study/ scans.csv --test session --within subject --by treatment",
    "cohort stack.mat subjects.csv --test diagnosis --adjust site --categorical site --k 7",
)


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """Add the command and its flags."""
    parser = command("cohort", "find groups for many subjects, and test their bundles", _EXAMPLES)
    parser.set_defaults(run=cohort)
    add = parser.add_argument
    add("--out", metavar="DIR", help="where to write (default: FILE's name, then -cohort)")
    add("--no-report", action="store_true", help="leave out report.html")
    add("--quiet", action="store_true", help="print only errors and warnings")
    add = parser.add_argument_group("the test").add_argument
    add(
        "--subjects",
        metavar="TABLE",
        help="a row for each subject (default: the last of MORE, or participants.tsv in FILE)",
    )
    add("--test", metavar="COLUMN", required=True, help="two groups, several, or a number")
    several: dict[str, Any] = {"metavar": "COLUMN", "nargs": "+", "action": "extend", "default": []}
    add("--adjust", help="nuisance variables, such as age,sex", **several)
    add("--categorical", help="columns of numbers that are the codes of groups", **several)
    add("--within", metavar="COLUMN", help="the subject of each scan, to test a change within them")
    add("--by", metavar="COLUMN", help="with --within: test how that change differs by this")
    add("--blocks", metavar="COLUMN", help="sites or families, within which subjects are compared")
    add(
        "--variance",
        choices=("auto", "equal", "unequal"),
        default="auto",
        help="unequal is Welch's test, which auto takes where the subjects' groups differ in size",
    )
    add("--reference", metavar="GROUP", help="the group that effects are counted from")
    add(
        "--scale",
        choices=("plain", "log", "relative"),
        default="plain",
        help="test the weights, their logarithms, or their ratios to the subject's mean",
    )
    add(
        "--repeated",
        choices=("refuse", "mean"),
        default="refuse",
        help="what to do with several scans of one subject",
    )
    add(
        "--incomplete",
        choices=("refuse", "drop"),
        default="refuse",
        help="what to do with a subject that lacks a network, a row or a value",
    )
    add("--permutations", metavar="N", type=int, default=9999, help="default: 9999")
    add(
        "--probability",
        metavar="P",
        type=float,
        default=0.95,
        help="of the intervals; a finding has a corrected p of at most 1 - P (default: 0.95)",
    )
    add_model_arguments(parser)
    add_read_arguments(parser)
    parser.add_argument(
        "more",
        metavar="MORE",
        nargs="*",
        help="further files, then the table; FILE may also be a folder, a pattern or a stack",
    )


def cohort(args: Namespace) -> None:
    """Go from the subjects' networks and their table to the tests and a report."""
    import jwsbm
    from jwsbm._data.layer import Guess
    from jwsbm.analysis.cohorts.blanks import without_blanks
    from jwsbm.analysis.cohorts.outliers import subject_columns
    from jwsbm.analysis.cohorts.study import Settings, run
    from jwsbm.analysis.cohorts.subjects import subject_labels
    from jwsbm.analysis.cohorts.vertices import vertex_tests
    from jwsbm.cli.cache import compilation_cache
    from jwsbm.io.guesses import warn
    from jwsbm.report.cohort.folder import write_study
    from jwsbm.report.cohort.results import Results

    chosen = args.scale, args.permutations, args.probability, args.seed
    settings = Settings(*chosen, args.reference is not None, args.variance)
    settings.check()
    paths, table = _inputs(args)
    tables = [path for path in (table, args.known, args.start, args.attributes) if path]
    out = _destination(args, paths, tables)
    network, design = _read(args, paths, tables)
    warn(design.notes, "")
    network, options = fit_inputs(args, network)
    measured = without_blanks(network)[0]
    common, options = _for_groups(args, measured, options)
    if not args.quiet:
        print(f"{len(design.subjects):,} subjects: {network.describe()}\n", flush=True)
    with compilation_cache(args.owns_process):
        shown = sys.stderr.isatty() and not args.quiet
        fit = jwsbm.fit(common, **options, progress=shown)
        if fit.stopped == "interrupted":
            raise KeyboardInterrupt
        study = run(fit, network, design, settings)
        labels = subject_labels(fit, network)
        vertices = vertex_tests(fit, labels, design, settings)
    fits = subject_columns(measured, fit.labels)
    if len(design.subjects) == len(network.layers):
        fits["subject"] = design.subjects
    warn(study.notes[len(design.notes) :], "")
    flagged = zip(fits["subject"], fits["reason"], strict=True)
    warn([Guess(f"{who!r} is an outlier, and was kept: {why}.") for who, why in flagged if why], "")
    results = Results(study, fits, labels, vertices, None not in options.get("known", [None]))
    write_study(results, out, shlex.join(["jwsbm", *args.words]), not args.no_report)
    if not args.quiet:
        print(_summary(results))
        print(f"Wrote the tables{'' if args.no_report else ' and report.html'} in {out}")


def _for_groups(
    args: Namespace, network: "Network", options: dict[str, Any]
) -> tuple["Network", dict[str, Any]]:
    """Return the one network that the common groups are found in, and the options for that."""
    from jwsbm._data import correlations
    from jwsbm._fitting.correlation import mean_of

    look = correlations.look_of(network)
    if options["weights"] == "correlation" or (look.sure and not args.weights):
        return mean_of(network), options | {"weights": "correlation"}
    # The mean of the subjects' ranks is only for finding groups, and keeps the plain model.
    plain = {
        name: False for name in ("strength_corrected", "reciprocal") if options[name] == "auto"
    }
    return network.average(), options | plain | ({} if args.weights else {"weights": "normal"})


def _inputs(args: Namespace) -> tuple[list[str], str]:
    """Return the paths of the networks, and that of the table."""
    paths = [args.file, *args.more]
    if args.subjects or args.more:
        return (paths, args.subjects) if args.subjects else (paths[:-1], paths[-1])
    folder = Path(*takewhile(lambda part: "*" not in part, Path(args.file).parts))
    if not (table := Path(folder, "participants.tsv").expanduser()).is_file():
        raise InputError("There is no table of subjects. Give one with --subjects.")
    return paths, str(table)


def _destination(args: Namespace, paths: list[str], tables: list[str]) -> Path:
    """Return the folder for the results, having checked that they would replace no input."""
    from jwsbm.io import atomic, folder
    from jwsbm.report.cohort.folder import RESULTS

    one = len(paths) == 1 and os.path.exists(paths[0])
    name = f"{Path(os.path.abspath(paths[0])).name.partition('.')[0]}-cohort" if one else "cohort"
    out = Path(args.out or name).expanduser()
    inputs = {os.path.realpath(os.path.expanduser(path)) for path in (*paths, *tables)}
    for path in (out, *(out / result for result in RESULTS)):
        if os.path.realpath(path) in inputs:
            kind = "mix with" if folder.is_many(path) else "replace"
            raise InputError(f"The results would {kind} the input {path}. Choose another --out.")
    atomic.probe(out, RESULTS)
    return out


def _read(args: Namespace, paths: list[str], tables: list[str]) -> tuple["Network", "Design"]:
    """Return the layers of the subjects that are tested, and the design."""
    from jwsbm.analysis.cohorts.design import design_of
    from jwsbm.analysis.cohorts.entries import Question
    from jwsbm.io.options import Options, checked
    from jwsbm.io.read import read_many
    from jwsbm.io.subjects import read_subjects

    subjects = read_subjects(tables[0], args.missing)
    flags = vars(args) | {k.removesuffix("_column"): v for k, v in vars(args).items()}
    options = checked(**{f.name: flags[f.name] for f in fields(Options) if f.name != "notes"})
    network = read_many(paths, options, tables)
    if len(network.layers) < 2:
        raise InputError(
            f"{paths[0]} holds one network, and a cohort has one for each subject. Give a folder, "
            "a pattern, a stack of matrices, or an edge list with --layer-column."
        )
    adjust, categorical = (
        [title for word in words for title in ([word] if word in subjects else word.split(","))]
        for words in (args.adjust, args.categorical)
    )
    asked: Any = {name: getattr(args, name) for name in Question._fields}
    question = Question(**asked | {"adjust": adjust, "categorical": categorical})
    design = design_of([one.name for one in network.layers], subjects, question)
    # Subjects that are left out have no say in the groups either.
    kept = [at for own in design.scans for at in own]
    place = {at: new for new, at in enumerate(kept)}
    scans = [[place[at] for at in own] for own in design.scans]
    return (
        replace(network, layers=tuple(network.layers[at] for at in kept)),
        replace(design, scans=scans, owners={place[at]: design.owners[at] for at in kept}),
    )


def _summary(results: "Results") -> str:
    from jwsbm._results.summary import printable
    from jwsbm.analysis.table import aligned
    from jwsbm.report.cohort import words

    study = results.study
    found = words.findings(study)
    k = int(sum(study.fit.sizes > 0))
    lines = [f"{words.headline(study)}, on {k:,} vertex group{'s' * (k > 1)}.", ""]
    if len(found):
        lines += aligned(words.finding_rows(results, found[:_MOST_PRINTED]), 3)
        lines += [f"and {len(found) - _MOST_PRINTED:,} more"] * (len(found) > _MOST_PRINTED) + [""]
    return "\n".join(map(printable, [*lines, words.of_regions(results), ""]))
