"""What follows from a fit: predictions, samples, validation and comparisons."""

from jwsbm.analysis.assignment import Assignment, assign
from jwsbm.analysis.compare import (
    Comparison,
    Consensus,
    align,
    coassignment,
    compare_partitions,
    consensus,
    nmi,
    variation_of_information,
)
from jwsbm.analysis.goodness import Check, Goodness, goodness_of_fit
from jwsbm.analysis.holdout import HeldOut, Split, hold_out
from jwsbm.analysis.motifs import Motif, classify_motifs, omega
from jwsbm.analysis.predict import log_predictive, predict_edge, predict_interval, predict_weight
from jwsbm.analysis.ranking import Ranking, likely_edges, surprising_edges
from jwsbm.analysis.sample import Sample, sample
from jwsbm.analysis.validate import Score, Validation, cross_validate

__all__ = [
    "Assignment",
    "Check",
    "Comparison",
    "Consensus",
    "Goodness",
    "HeldOut",
    "Motif",
    "Ranking",
    "Sample",
    "Score",
    "Split",
    "Validation",
    "align",
    "assign",
    "classify_motifs",
    "coassignment",
    "compare_partitions",
    "consensus",
    "cross_validate",
    "goodness_of_fit",
    "hold_out",
    "likely_edges",
    "log_predictive",
    "nmi",
    "omega",
    "predict_edge",
    "predict_interval",
    "predict_weight",
    "sample",
    "surprising_edges",
    "variation_of_information",
]
