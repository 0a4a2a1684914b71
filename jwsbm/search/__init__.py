"""The search for the best groups: starts, split and merge, and the choice of K and family."""
