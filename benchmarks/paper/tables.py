"""The paper's two tables of held-out error, and two models that the paper does not have."""

import math
from collections import Counter
from typing import Any

import numpy as np

import jwsbm
from benchmarks.cases import PAPER_MODEL
from benchmarks.paper.settings import Settings, print_table
from jwsbm import Network, datasets
from jwsbm.analysis import Score, Validation

MODELS = {
    "α = 0": {"alpha": 0},
    "α = ½": {"alpha": 0.5},
    "α = 1": {"alpha": 1},
    "Degree-corrected, α = ½": {"alpha": 0.5, "degree_corrected": True},
    "Degree-corrected, α = 1": {"alpha": 1, "degree_corrected": True},
}
# The paper's Tables 1 (edges) and 2 (weights), in the order of MODELS.
PAPER = {
    "Airport": (
        "0.0202(1) 0.0156(1) 0.0158(1) 0.0238(1) 0.0238(1)",
        "0.0486(6) 0.0543(5) 0.0632(8) 0.0746(9) 0.0918(8)",
    ),
    "Forum": (
        "0.00560(1) 0.00535(1) 0.00535(1) 0.00565(1) 0.00565(1)",
        "0.0726(3) 0.0845(3) 0.0851(4) 0.0882(4) 0.0882(4)",
    ),
    "Collaboration": (
        "0.1446(3) 0.1167(3) 0.1138(3) 0.2289(5) 0.2454(5)",
        "0.0407(1) 0.0462(1) 0.0497(3) 0.0500(2) 0.0849(3)",
    ),
    "Congress": (
        "0.1765(4) 0.1648(4) 0.1640(5) 0.2298(9) 0.2402(9)",
        "0.0571(4) 0.0594(4) 0.0634(6) 0.0653(4) 0.1050(6)",
    ),
    "College FB": (
        "0.0369(2) 0.0344(1) 0.0346(1) 0.0387(2) 0.0389(2)",
        "0.0124(1) 0.0140(1) 0.0145(1) 0.0149(1) 0.0160(2)",
    ),
}
STAND_INS = {
    "collaboration_nations_2009": "Collaboration",
    "senate108_cosponsor": "Congress",
    "intl_football_2000_2024": "College FB",
}


def prepared(name: str) -> Network:
    """Return a data set as the paper does: directed, its weights (logs, if positive) in [−1, 1]."""
    network = datasets.load(name)
    source, target, weight = network.source, network.target, network.weight
    weight = np.log(weight) if weight.min() > 0 else weight
    weight = 2 * (weight - weight.min()) / np.ptp(weight) - 1
    if not network.directed:
        source, target, weight = np.r_[source, target], np.r_[target, source], np.tile(weight, 2)
    return Network.from_edges(source, target, weight, names=network.names, directed=True)


def validated(network: Network, trials: int, **options: Any) -> Validation:
    """Cross-validate by the paper's protocol: a fifth of all the ordered pairs, normal weights."""
    protocol = {"both_directions": False, "max_non_edges": math.inf, "weights": "normal"}
    return jwsbm.cross_validate(network, trials=trials, **protocol | options)


def shown(score: Score) -> str:
    """Return the mean, with its standard error in the last digit, as the paper writes it."""
    if not score.standard_error:
        return f"{score.mean:.3g}"
    digits = -math.floor(math.log10(float(f"{score.standard_error:.1g}")))
    return f"{score.mean:.{digits}f}({score.standard_error * 10**digits:.0f})"


def airport(settings: Settings) -> None:
    """Both tables' Airport rows."""
    _five_models("airport", "Airport", settings.trials(25), settings.effort(0.3))


def forum(settings: Settings) -> None:
    """Both tables' Forum rows."""
    _five_models("forum", "Forum", settings.trials(25), settings.effort(0))


def stand_ins(settings: Settings) -> None:
    """The other three rows, on networks that are not the paper's."""
    for name, original in STAND_INS.items():
        print(f"{name} stands in for {original}, and its figures do not compare.")
        _five_models(name, original, settings.trials(25), settings.effort(0))


def chosen(settings: Settings) -> None:
    """Airport, with K, degree correction and α chosen from each trial's training data."""
    trials, effort = settings.trials(25), settings.effort(0.3)
    free = {"k": range(2, 5) if settings.quick else None, "degree_corrected": "auto"}
    result = validated(prepared("airport"), trials, alpha="auto", effort=effort, **free)
    print(f"{trials} trials at effort {effort:g}.\n")
    rows = [["The paper's best", "0.0156(1)", "0.0486(6)"], ["jwsbm", *_errors(result)]]
    print_table(["", "Edges", "Weights"], rows)
    for choice in ("k", "degree_corrected", "alpha"):
        print(f"{choice}: {dict(Counter(fit[choice] for fit in result.fits).most_common())}")


def strength(settings: Settings) -> None:
    """Airport with and without strength correction, and with each pair's reverse hidden too."""
    network, trials, effort = prepared("airport"), settings.trials(25), settings.effort(0)
    rows = []
    for together in (False, True):
        for corrected in (False, True):
            options = {"strength_corrected": corrected, "both_directions": together}
            result = validated(
                network, trials, k=4, alpha=0.5, effort=effort, **PAPER_MODEL | options
            )
            held = "Both directions together" if together else "Ordered pairs"
            rows.append([held, "Yes" if corrected else "No", *_errors(result)])
    print(f"K = 4, α = ½, {trials} trials at effort {effort:g}.\n")
    print_table(["Held out", "Strength-corrected", "Edges", "Weights"], rows)


def _errors(result: Validation) -> list[str]:
    return [shown(result.edges()), shown(result.weights())]


def _five_models(name: str, original: str, trials: int, effort: float) -> None:
    network = prepared(name)
    results = [
        validated(network, trials, k=4, effort=effort, **PAPER_MODEL | model)
        for model in MODELS.values()
    ]
    measures = {"Edges": Validation.edges, "Weights": Validation.weights}
    rows = []
    for (title, measure), published in zip(measures.items(), PAPER[original], strict=True):
        if title == "Edges" and network.m == network.pairs:
            continue
        scores = [measure(result) for result in results]
        rows.append([f"{title}, the paper's {original}", *published.split(), ""])
        rows.append([f"{title}, jwsbm", *map(shown, scores), f"{scores[0].baseline:.3g}"])
    print(f"{trials} trials at effort {effort:g}.\n")
    print_table(["", *MODELS, "Constant"], rows)
