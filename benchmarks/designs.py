"""Repeated scans, unequal variances and regions that change group.

    python -m benchmarks.designs errors movers paired [--studies 500] [--generator FILE]
    python -m benchmarks.designs mice --data DIR

`--generator FILE` takes the repeated scans from that file's function `scans`.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import jwsbm
from benchmarks.cases import table
from jwsbm import Network, analysis

USUAL = np.arange(60) % 4
VISITS = pd.DataFrame({"person": np.arange(40) // 2, "session": ["first", "second"] * 20})
VISITS["arm"] = np.where(VISITS.person < 6, "drug", "placebo")


def matrices(rng: np.random.Generator, shifts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a signed matrix for each row of labels, with its bundles' means shifted so."""
    r, s = (pick(labels[:, :, None], labels[:, None]) for pick in (np.minimum, np.maximum))
    means = 0.1 + 0.5 * (r == s) + shifts[np.arange(len(labels))[:, None, None], r, s]
    upper = np.triu(rng.normal(means, 0.15), 1)
    return upper + upper.swapaxes(1, 2)


def scans(seed: int, effect: float = 0.05, movers: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return two scans of 20 people, and their groups. The second differs in bundle (0, 1)."""
    rng, second = np.random.default_rng(seed), np.arange(40) % 2
    shifts = rng.normal(0, 0.08, (20, 4, 4)).repeat(2, 0) + rng.normal(0, 0.02, (40, 4, 4))
    shifts[:, 0, 1] += effect * second
    personal = (rng.random((20, 60)) < 0.05) & (np.arange(60) >= movers)
    labels = np.where(personal, rng.integers(4, size=(20, 60)), USUAL).repeat(2, 0)
    labels[:, :movers] = (labels[:, :movers] + second[:, None]) % 4
    return matrices(rng, shifts, labels), labels


def _outcomes(draw: Any, fit: jwsbm.Fit, seed: int) -> Iterator[tuple[str, bool]]:
    rng = np.random.default_rng([seed, 1])

    def found(stack: np.ndarray, subjects: Any, test: str, **options: Any) -> pd.DataFrame:
        options |= {"network": Network.from_matrix(stack), "permutations": 999, "seed": seed}
        return analysis.cohort(fit, subjects, test, **options).query("p_adjusted <= 0.05")

    def spread(sizes: np.ndarray) -> np.ndarray:
        shifts = rng.normal(0, 0.04, (len(sizes), 4, 4)) * sizes[:, None, None]
        return matrices(rng, shifts, np.tile(USUAL, (len(sizes), 1)))

    hits = found(draw(seed)[0], VISITS, "session", within="person")
    yield (
        "A change within people is found",
        ((hits.source_group == 0) & (hits.target_group == 1)).any(),
    )
    still = draw(seed, effect=0.0)[0]
    yield "No change: any finding", len(found(still, VISITS, "session", within="person")) > 0
    alike = found(draw(seed)[0], VISITS, "session", within="person", by="arm")
    yield "The same change in two arms: any difference", len(alike) > 0

    site = np.repeat([0, 1], [12, 28])
    subjects = {"site": np.array(["a", "b"])[site], "ill": [*"yyyyyyyyynnn", *"y" * 7, *"n" * 21]}
    stack = spread(np.where(site, 1, 3))
    yield (
        "A site varies 3 times as much, `blocks`",
        len(found(stack, subjects, "ill", blocks="site")) > 0,
    )
    yield "The same, `adjust`", len(found(stack, subjects, "ill", adjust="site")) > 0
    for size in (10, 6):
        small = np.arange(40) < size
        stack, subjects = spread(np.where(small, 3, 1)), {"ill": np.where(small, "y", "n")}
        case = f"{size} of 40 vary 3 times as much"
        yield case, len(found(stack, subjects, "ill")) > 0
        yield f"{case}, pooled", len(found(stack, subjects, "ill", variance="equal")) > 0


def _shares(outcomes: dict[str, list[Any]]) -> str:
    return table(["Case", "Share"], [[case, f"{np.mean(x):.1%}"] for case, x in outcomes.items()])


def errors(args: argparse.Namespace) -> str:
    """The share of studies with each outcome, at the planted groups."""
    fit, outcomes = jwsbm.fit(args.draw(0)[0][0], weights="normal", known=USUAL), defaultdict(list)
    for seed in range(args.studies):
        for case, outcome in _outcomes(args.draw, fit, seed):
            outcomes[case].append(outcome)
    return _shares(outcomes)


def movers(args: argparse.Namespace) -> str:
    """Four regions change group in the second scan. The cohort's groups are fitted."""
    outcomes = defaultdict(list)
    for seed in range(args.studies // 5):
        stack, truth = args.draw(seed, movers=4)
        network = Network.from_matrix(stack)
        fit = jwsbm.fit(network.average(), weights="normal")
        counts = pd.crosstab(analysis.subject_groups(fit, network=network).ravel(), truth.ravel())
        right = counts.to_numpy()[linear_sum_assignment(counts, maximize=True)].sum()
        tests = analysis.cohort_vertices(fit, VISITS, "session", within="person", network=network)
        found = (tests.p_adjusted <= 0.05).to_numpy()
        outcomes["Subjects' groups that are right"].append(right / truth.size)
        outcomes["Movers that are found"].append(found[:4].mean())
        outcomes["Studies in which any other region is"].append(found[4:].any())
    return _shares(outcomes)


def paired(args: argparse.Namespace) -> str:
    """The largest relative difference from statsmodels, with uneven scans and a covariate."""
    from statsmodels.formula.api import ols

    kept = np.r_[:37, 0, 1, 3]
    stack, visits = np.r_[args.draw(0)[0][:37], args.draw(1)[0][:3]], VISITS.iloc[kept]
    visits = visits.assign(motion=np.random.default_rng(0).random(40)).reset_index(drop=True)
    fit, gaps = jwsbm.fit(stack, weights="normal", known=USUAL), []
    for row in analysis.cohort(fit, visits, "session", "motion", within="person").itertuples():
        cells = np.outer(row.source_group == USUAL, row.target_group == USUAL) > np.eye(60)
        model = ols(
            "y ~ session + motion + C(person)", visits.assign(y=stack[:, cells].mean(1))
        ).fit()
        term = "session[T.second]"
        theirs = [model.params[term], *model.conf_int().loc[term], model.pvalues[term]]
        gaps.append(abs(np.divide([row.effect, row.low, row.high, row.p], theirs) - 1).max())
    return f"Effects, intervals and p-values differ by at most {max(gaps):.0e}.\n"


def mice(args: argparse.Namespace) -> str:
    """Random halves of each strain, and then the strains themselves, by structure."""
    from jwsbm.analysis.cohorts.design import design_of
    from jwsbm.analysis.cohorts.entries import Question
    from jwsbm.analysis.cohorts.study import Settings
    from jwsbm.analysis.cohorts.vertices import vertex_tests

    network = jwsbm.read(args.data / "mice_duke.npz")
    subjects, regions = (
        pd.read_csv(args.data / f"mice_duke.{x}.csv") for x in ("subjects", "labels")
    )
    plain = {"weights": "normal", "strength_corrected": False}
    fit, rng = jwsbm.fit(network.average(), **plain), np.random.default_rng(0)
    labels, outcomes = analysis.subject_groups(fit, network=network), defaultdict(list)
    for seed in range(args.studies // 5):
        draws = pd.Series(rng.random(len(subjects))).groupby(subjects.group)
        halves = subjects.assign(
            half=np.where(draws.rank() > draws.transform("size") / 2, "b", "a")
        )
        question = Question("half", blocks="group")
        design = design_of([layer.name for layer in network.layers], halves, question)
        tests = vertex_tests(fit, labels, design, Settings(permutations=999, seed=seed))
        outcomes["Halves: any region"].append(tests["p_adjusted"].min() <= 0.05)
        options: Any = {"network": network, "permutations": 999, "seed": seed, "scale": "log"}
        bundles = analysis.cohort(fit, halves, "half", blocks="group", **options)
        outcomes["Halves: any bundle"].append(bundles.p_adjusted.min() <= 0.05)
    tests = analysis.cohort_vertices(fit, subjects, "group", network=network)
    found = (tests.p_adjusted <= 0.05).groupby(regions.structure).agg(["sum", "size"])
    said = f"K = {fit.k}, mean consistency {tests.consistency.mean():.2f}\n\n"
    return (
        said + _shares(outcomes) + table(["Structure", "Found", "Of"], found.to_records().tolist())
    )


PARTS = {part.__name__: part for part in (errors, movers, paired, mice)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--studies", type=int, default=500, help="movers and mice make a fifth")
    parser.add_argument("--generator", metavar="FILE", type=Path)
    parser.add_argument("--data", type=Path, help="the folder of the real networks")
    arguments = parser.parse_args()
    arguments.draw = scans
    if arguments.generator:
        sys.path.append(str(arguments.generator.parent))
        arguments.draw = import_module(arguments.generator.stem).scans
    warnings.simplefilter("ignore")
    for wanted in arguments.parts:
        print(PARTS[wanted](arguments), flush=True)
