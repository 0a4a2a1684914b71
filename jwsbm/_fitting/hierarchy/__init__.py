"""Groups of groups: the levels of a nested fit, and the coarsening of any fit."""
