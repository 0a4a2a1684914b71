"""The model: its terms, their priors and the one objective."""
