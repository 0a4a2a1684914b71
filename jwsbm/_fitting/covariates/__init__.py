"""Pair covariates: their checks, and their slopes in the edges and in the weights."""
