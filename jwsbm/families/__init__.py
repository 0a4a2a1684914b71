"""Distributions of weights: the family type and the built-in families."""

from jwsbm.families.base import Family, family
from jwsbm.families.continuous import lognormal, normal

__all__ = ["Family", "family", "lognormal", "normal"]
