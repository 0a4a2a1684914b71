"""Predictions and samples as pure JAX functions. `jwsbm.core` is their public face."""
