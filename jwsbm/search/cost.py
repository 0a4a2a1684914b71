"""What an iteration costs in time and memory.

The search budgets its effort in these estimates and never reads a clock, so a seed gives the same
result on a slow machine as on a fast one.
"""

from dataclasses import dataclass

import numpy as np

from jwsbm.errors import InputError
from jwsbm.inference.layout import Placement

_LANE_BYTES = 48e6  # lanes stop paying once their state leaves the cache
_MOST_LANES = 8
_MOST_CELLS = 1.9e9  # what a 32-bit index holds, less the padding


@dataclass(frozen=True)
class Cost:
    """The sizes that set the cost.

    Attributes:
        n: Vertices.
        rows: The operator's rows for each vertex.
        cells: The operator's cells.
        links: Linked pairs under BP, else 0.
        log_z: The cost of one bundle's log Z and gradient, in units of the normal family's.
        placement: The number types and devices.
    """

    n: int
    rows: int
    cells: int
    links: int
    log_z: float
    placement: Placement

    def seconds(self, k: int) -> float:
        """Estimate one iteration of one lane."""
        product = min(0.4 * self.cells, 0.025 * self.n**2 * self.rows)
        vertices = self.n * (8 + self.rows * (1.5 + k / 25))
        return 1e-9 * (
            1e4 + k * (product + vertices + self.links * (20 + 4 * k) + 60 * k * self.log_z)
        )

    def is_small(self, k: int) -> bool:
        """Return whether runs cost so little that the search can be thorough."""
        return self.seconds(k) < 1e-3

    def is_large(self, k: int) -> bool:
        """Return whether runs cost so much that the search should make only those it needs."""
        return self.seconds(k) > 0.02

    def lane_bytes(self, k: int) -> float:
        """Estimate the state and the scratch space of one lane."""
        item = np.dtype(self.placement.narrow).itemsize
        links = 10 * self.links + 4096 * k if self.links else 0
        return item * k * (self.n * (4 * self.rows + 12) + links) + 400 * k * k * self.log_z

    def lanes(self, k: int) -> int:
        """Return how many lanes to run at once."""
        fitting = min(_LANE_BYTES / self.lane_bytes(k), 0.05 / self.seconds(k), _MOST_LANES)
        return 1 if self.placement.mesh or fitting < 2 else 2 ** int(np.log2(fitting))

    def bytes(self, k: int) -> float:
        """Estimate the peak memory of a fit, the host's work on the layout included."""
        return 28 * self.cells + 40 * self.links * self.rows + self.lane_bytes(k) + 40 * self.n * k

    def fits(self, k: int) -> bool:
        """Return whether a fit with k groups can fit in memory."""
        return self.bytes(k) < 1e9 or self.bytes(k) < machine_bytes() * self.placement.devices

    def require(self, k: int) -> None:
        """Refuse a fit that cannot fit in memory."""
        if max(self.cells / self.placement.devices, self.n * self.rows) > _MOST_CELLS:
            raise InputError(
                f"The edge operator would have {self.cells:,} cells in {self.n * self.rows:,} "
                f"rows, and a device indexes at most {_MOST_CELLS:,.0f} of each. Shard it with "
                "devices=, or use fewer layers."
            )
        if not self.fits(k):
            cure = "method='vb' (--method vb), " if self.links else ""
            raise InputError(
                f"A fit with {k:,} groups needs about {self.bytes(k) / 1e9:,.1f} GB of memory, but "
                f"this machine has {machine_bytes() / 1e9:,.1f} GB. Use {cure}fewer groups, a part "
                "of the network or a larger machine."
            )


def machine_bytes() -> float:
    """Return the machine's memory, or a container's limit if that is lower."""
    import psutil

    total = float(psutil.virtual_memory().total)
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(total, float(limit.read()))
    except (OSError, ValueError):
        return total
