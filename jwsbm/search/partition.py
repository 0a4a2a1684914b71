"""Hard labels with their sums, on the host, and the evidence for them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from jwsbm._compiling import padded_size
from jwsbm._model import priors as prior_tools
from jwsbm._model.assembly import Assembly
from jwsbm._model.objective import log_group_prior
from jwsbm._model.priors import Priors, on_host
from jwsbm._model.terms import groups_of_places, place, places
from jwsbm.search.constants import AMPLE_ROOM, LEAST_ROOM
from jwsbm.search.runs import Start, from_labels
from jwsbm.search.targets import Shape, shape_of


@lru_cache(4)
def _numbering_with_room(room: int, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    group = np.arange(room, dtype=np.int32)
    return place(group[:, None], group, directed), groups_of_places(room, directed)


def _numbering(k: int, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each bundle's row, K × K, and each row's two groups. They are cut from larger ones."""
    rows, groups = _numbering_with_room(padded_size(k, LEAST_ROOM, 2 * AMPLE_ROOM), directed)
    return rows[:k, :k], groups[:, : places(k, directed)]


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels under a model, without its ties.

    Attributes:
        second: Each vertex's best other group.
        sides: Each group's side.
        bundles, groups: The sums of each bundle, in the order of `place`, and of each group.
    """

    assembly: Assembly
    priors: Priors
    labels: np.ndarray
    second: np.ndarray
    sides: np.ndarray
    bundles: np.ndarray
    groups: np.ndarray

    @property
    def k(self) -> int:
        """The number of groups."""
        return len(self.sides)

    @property
    def shape(self) -> Shape:
        """The number of groups on each side."""
        return shape_of(self.sides)

    @property
    def start(self) -> Start:
        """The start of a run from these labels."""
        return from_labels(self.labels, self.sides, priors=self.priors)

    @property
    def named(self) -> int:
        """How many of the first groups stand for known labels. They stay, even when empty."""
        return self.assembly.model.log_prior.shape[1] - 1

    @property
    def rows(self) -> np.ndarray:
        """The row of each bundle, K × K."""
        return _numbering(self.k, self.assembly.model.directed)[0]

    @cached_property
    def within(self) -> np.ndarray:
        """Which bundles lie within a group."""
        return np.bincount(self.rows.diagonal(), minlength=len(self.bundles)) > 0

    @cached_property
    def by_bundle(self) -> np.ndarray:
        """Each bundle's part of the evidence."""
        return self.of_bundles(self.bundles, self.within)

    @cached_property
    def evidence(self) -> float:
        """log p(network, labels)."""
        model = self.assembly.model
        known = model.log_prior[np.arange(model.n), np.minimum(self.labels, self.named)].sum()
        groups = log_group_prior(model, self.groups[:, 0], self.sides) + known
        groups += self.of_attributes(self.groups).sum()
        total = model.log_base + groups + self.by_bundle.sum() - self.priors.price
        return float(total) if np.isfinite(total) else -np.inf

    @property
    def without_groups(self) -> float:
        """The evidence of the same network with one group a side, whatever labels are known."""
        one = self.joined((self.sides[:, None] == self.sides).argmax(1))
        one = replace(one, priors=prior_tools.fixed(self.assembly.terms))
        attributes = one.of_attributes(one.groups).sum()
        return float(self.assembly.model.log_base + one.by_bundle.sum() + attributes)

    def of_bundles(self, sums: np.ndarray, within: np.ndarray | bool) -> np.ndarray:
        """Return the evidence of bundles with these sums."""
        terms = zip(self.assembly.terms, self.priors.tau, strict=True)
        return sum((on_host(*own, sums, within) for own in terms), np.zeros(len(sums)))

    def of_attributes(self, sums: np.ndarray) -> np.ndarray:
        """Return the evidence of the attributes in groups with these sums."""
        terms = self.assembly.attributes
        each = (on_host(term, term.prior[None], sums, False) for term in terms)
        return sum(each, np.zeros(len(sums)))

    def relearned(self) -> "Partition":
        """Return the partition under the priors that suit it."""
        terms = self.assembly.terms
        found = prior_tools.learned(terms, self.bundles, self.within, self.priors)
        return replace(self, priors=found)

    def joined(self, into: np.ndarray) -> "Partition":
        """Return the partition in which each group r has become part of the group `into[r]`."""
        kept, new = np.unique(into, return_inverse=True)
        if len(kept) == self.k:
            return self
        directed = self.assembly.model.directed
        r, s = new[_numbering(self.k, directed)[1]]
        rows = _numbering(len(kept), directed)[0][r, s].astype(np.intp)

        def summed(table: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
            return np.stack([np.bincount(rows, column, size) for column in table.T], 1)

        return replace(
            self,
            labels=new[self.labels],
            second=new[self.second],
            sides=self.sides[kept],
            bundles=summed(self.bundles, rows, places(len(kept), directed)),
            groups=summed(self.groups, new, len(kept)),
        )

    def divided(self, leaving: np.ndarray, groups: np.ndarray) -> "Partition":
        """Give those who leave each of these groups a new one. The sums are stale."""
        new = np.arange(self.k)
        new[groups] = self.k + np.arange(len(groups))
        halves = self.labels, new[self.labels]
        return replace(
            self,
            labels=np.where(leaving, halves[1], halves[0]),
            second=np.where(leaving, *halves),
            sides=np.r_[self.sides, self.sides[groups]],
        )

    def without_empty_groups(self) -> "Partition":
        """Drop the groups that no vertex has."""
        empty, group = self.groups[:, 0] < 0.5, np.arange(self.k)
        empty[: self.named] = False
        return self.joined(np.where(empty, empty.argmin(), group))
