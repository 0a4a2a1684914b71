"""The search on labels, as pure JAX functions.

`rounds` lists its steps: `splits`, `sweeps`, the learning of priors, and `merges`. `core.search`
runs them inside one program, and `jwsbm.fit` calls the same steps from the host.
"""
