"""The network as arrays."""
