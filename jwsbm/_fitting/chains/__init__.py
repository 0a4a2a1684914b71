"""Markov chains on partitions, in JAX: single moves, merges and splits."""
