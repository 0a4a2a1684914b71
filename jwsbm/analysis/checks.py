"""Checks of the arguments that several analyses share."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from jwsbm.errors import InputError


def require(holds: Any, name: str, value: Any, wanted: str) -> None:
    """Refuse an argument unless the condition holds."""
    if not holds:
        raise InputError(f"{name}={value!r} is not usable. Give {wanted}.")


def require_whole(name: str, value: Any, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
    require(whole, name, value, f"a whole number of at least {least}")


def require_share(name: str, value: Any) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    require(isinstance(value, Real) and 0 < float(value) < 1, name, value, "a number in (0, 1)")


def whole_seed(seed: Any) -> Any:
    """Return the number that a `jax.random` key holds, and any other seed as it is."""
    if not type(seed).__module__.startswith("jax"):
        return seed
    import jax

    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) and not seed.shape:
        seed = jax.random.key_data(seed)
    if seed.dtype == np.uint32 and seed.shape in ((2,), (4,)):
        return int.from_bytes(np.asarray(seed, ">u4").tobytes()) % 2**63
    return seed.item() if not seed.shape else seed


def generator(seed: Any, stream: int = 0) -> np.random.Generator:
    """Return the random numbers of a seed. Its streams are independent."""
    require_whole("seed", seed := whole_seed(seed), 0)
    return np.random.default_rng([seed, stream])
