"""The probability of an edge, in NumPy or in JAX: what `analysis` and `core` both predict by."""

from typing import Any

from jwsbm.families.arrays import namespace

UNKNOWN, ABSENT, UNWEIGHED, WEIGHED = range(4)  # what was seen of a pair's reverse


def of_events(mean: Any) -> Any:
    """Return the probability of at least one event, of a Poisson number with this mean."""
    return -namespace(mean).expm1(-mean)


def above_zero(log_of_zero: Any) -> Any:
    """Return the probability that a count is not 0. It is never 0 itself, so it can divide."""
    return of_events(-log_of_zero.clip(max=-1e-12))


def given_reverse(seen: Any, both: Any, there: Any, back: Any, alone: Any) -> Any:
    """Return the probability of an edge, given what was `seen` of its reverse.

    A pair is linked `both` ways, or else perhaps only `there` or only `back`. `alone` is the
    probability under the model without dyads.
    """
    xp = namespace(both, seen)
    if_present = both / xp.maximum(both + (1 - both) * back, 1e-30)
    if_absent = there / xp.maximum(1 - back, there + 1e-12)
    # The dyads and the model without them each give an estimate, and their errors differ.
    if_unknown = (both + (1 - both) * there + alone) / 2
    return xp.select([seen == UNKNOWN, seen == ABSENT], [if_unknown, if_absent], if_present)
