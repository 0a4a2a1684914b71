"""A different family in each bundle, chosen by evidence."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

from jwsbm.families.arrays import log_sum_exp, namespace
from jwsbm.families.base import Family


def split(members: Sequence[Family], tau: Any) -> list[tuple[Any, Any]]:
    """Cut a mixture's τ into each member's own τ and the sum of its log h."""
    ends = accumulate((member.size + 1 for member in members), initial=0)
    return [(tau[start : end - 1], tau[end - 1]) for start, end in pairwise(ends)]


@cache
def mixture(members: tuple[Family, ...]) -> Family:
    """Return the family with Z = Σⱼ Zⱼ(τⱼ) exp(sⱼ).

    The statistic behind sⱼ is member j's log h, and its prior is −log Zⱼ(τ₀), so each summand is
    that member's evidence for the bundle. `encode` builds both from the members' encodings.
    """

    def log_partition(tau: Any) -> Any:
        parts = zip(members, split(members, tau), strict=True)
        evidence = [member.log_partition(own) + base for member, (own, base) in parts]
        return log_sum_exp(namespace(tau).stack(evidence), 0)

    return Family(
        "+".join(member.name for member in members),
        log_partition,
        statistics=lambda x: (),
        support="real",
        cost=sum(member.cost for member in members),
        built_in=all(member.built_in for member in members),
        members=members,
    )
