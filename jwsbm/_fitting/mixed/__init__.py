"""Overlapping groups: the search for shares, and its result."""
