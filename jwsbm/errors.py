"""The one exception for input that jwsbm cannot use."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the cure."""
