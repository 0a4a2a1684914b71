"""The one exception for input that jwsbm cannot use, and the one warning for a guess at it."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the cure."""


class InputWarning(UserWarning):
    """A guess about the input. The message names the option that settles it."""


TRACED = (
    "jwsbm.fit and Network work on the host, and were given an array that jit, vmap or grad is "
    "tracing. Build the problem with core.from_edges and use core.search, which is pure JAX."
)
