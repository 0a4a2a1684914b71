"""Groups in time: the layers as one model, and its result."""
