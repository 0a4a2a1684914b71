"""Pure JAX inference: the edge operator, variational Bayes, belief propagation and their driver."""
