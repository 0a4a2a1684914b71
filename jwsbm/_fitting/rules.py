"""Which tool of the search serves a task, and when. docs/search.md has the table."""

from jwsbm._fitting.constants import (
    BP_GROUPS,
    CONSENSUS,
    COSTLY,
    DOUBT,
    FAINT,
    LARGE,
)
from jwsbm._fitting.dense.explore import Search
from jwsbm._fitting.memory import Memory
from jwsbm._fitting.method import is_tree_like
from jwsbm._fitting.task import Task
from jwsbm._model.assembly import Assembly
from jwsbm.search.graph import SMALL
from jwsbm.search.merges import FEW


class Rules:
    """Reads what a revised family leaves as it is from the task, and the rest from the search.

    Attributes:
        restarts: How many dense starts are asked for, if a number is.
        on_labels: Whether rounds take part. Dense starts that agree turn it off.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._options, self.small = task, task.options, task.network.n <= SMALL
        self.large = task.hosts.total(task.network.m) >= LARGE
        self._all_known = task.known is not None and task.known.complete
        self.restarts = 0 if self._all_known else task.options.restarts
        self.on_labels = task.options.effort > 0 and not self._all_known

    def is_dense(self, search: Search, k: int) -> bool:
        """Return whether runs with k groups give every vertex a probability of every group."""
        bp = "bp" in (self._options.method, search.runner.method)
        asked = bp or isinstance(self._options.ties, tuple)
        if asked or not self.on_labels:
            return True
        return k <= FEW and search.runner.memory.fits(k)

    def has_neighbours(self, search: Search, k: int) -> bool:
        """Return whether one group more and one fewer get runs of their own."""
        wanted = self.small or not self._task.targets.fixed
        return wanted and k <= FEW and search.runner.memory.fits(k + 1)

    def starts_suffice(self, search: Search) -> bool:
        """Return whether the dense starts agree so well that rounds would add only their cost."""
        agreeing, made = search.agreeing(search.goal), len(search.starts.get(search.goal, ()))
        if self.small:
            return agreeing > max(1, CONSENSUS * made * self._options.effort)
        return agreeing > 1 and self.large

    def wants_bp(self, search: Search) -> bool:
        """Return whether BP is to carry on from this search."""
        task, method, doubt = self._task, self._options.method, search.doubt
        if method != "auto" or task.hosts.count > 1:
            return method == "bp"
        k, memory = len(search.leader().sides), Memory(search.runner.assembly, task.placement, "bp")
        affordable = k <= BP_GROUPS[doubt > FAINT] and memory.fits(k + 1) and not self._all_known
        return affordable and doubt > DOUBT and is_tree_like(task.network)

    def is_cheap(self, assembly: Assembly) -> bool:
        """Return whether many more moves cost little, under this model's families."""
        costly = any(term.family.cost >= COSTLY for term in assembly.terms)
        return not costly and (self.small or not self.large)

    def patience(self, rounds: float) -> int:
        """Return how many idle rounds end a search, given how many do at the default effort."""
        return max(round(self._options.effort * rounds), 1)
