"""The dense solver: VB or BP over all groups, from spectral starts, as vmapped lanes."""
