"""What follows from a fit: predictions, samples, validation and comparisons."""

from jwsbm._elsewhere import forwarded
from jwsbm.analysis.assignment import Assignment
from jwsbm.analysis.cohorts.frames import (
    cohort,
    cohort_values,
    cohort_vertices,
    subject_fits,
    subject_groups,
)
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
from jwsbm.analysis.holdout import HeldOut, Split
from jwsbm.analysis.motifs import Motif, classify_motifs, omega
from jwsbm.analysis.predict import log_predictive, predict_edge, predict_interval, predict_weight
from jwsbm.analysis.ranking import Ranking, likely_edges, surprising_edges
from jwsbm.analysis.sample import Sample, sample

# Cross-validation, the posterior and the calls that take any form of network lie above this layer.
__getattr__ = forwarded(__name__)

__all__ = [
    "Assignment",
    "Check",
    "Comparison",
    "Consensus",
    "Draws",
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
    "cohort",
    "cohort_values",
    "cohort_vertices",
    "compare_partitions",
    "consensus",
    "cross_validate",
    "goodness_of_fit",
    "hold_out",
    "likely_edges",
    "log_predictive",
    "nmi",
    "omega",
    "posterior",
    "predict_edge",
    "predict_interval",
    "predict_weight",
    "sample",
    "subject_fits",
    "subject_groups",
    "surprising_edges",
    "variation_of_information",
]
