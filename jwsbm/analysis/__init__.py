"""What follows from a fit: predictions, samples, validation and comparisons."""

from jwsbm.analysis.predict import log_predictive, predict_edge, predict_interval, predict_weight

__all__ = ["log_predictive", "predict_edge", "predict_interval", "predict_weight"]
