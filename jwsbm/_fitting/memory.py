"""How much memory a dense run needs, and how many fit side by side."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jwsbm._fitting import constants as c
from jwsbm._model.assembly import Assembly
from jwsbm.errors import InputError
from jwsbm.inference.layout import BLOCK, Placement
from jwsbm.inference.problem import ways
from jwsbm.search.graph import SMALL
from jwsbm.search.probabilities import SHORTLIST


@dataclass(frozen=True)
class Memory:
    """The sizes of one model's arrays under VB or BP."""

    assembly: Assembly
    placement: Placement
    method: str

    @property
    def vertices(self) -> int:
        """The number of vertices, padded where the network is small and the method is VB."""
        n = self.assembly.model.n
        return n + -n % c.VERTEX_STEP * (n <= SMALL and self.method == "vb")

    @property
    def _rows(self) -> int:
        """The operator's rows for each vertex."""
        return ways(self.assembly.model) * self.assembly.model.channels

    @property
    def _cells(self) -> int:
        return 2 * sum(len(channel.values) for channel in self.assembly.channels)

    @property
    def _links(self) -> int:
        edges = sum(len(self.assembly.channels[one.edges].values) for one in self.assembly.layers)
        return min(edges, self.assembly.model.n**2 // 2) + 1 if self.method == "bp" else 0

    def lane_bytes(self, k: int) -> float:
        """Count one lane's copies of the products, of μ, of the messages and of the bundles."""
        links = c.COPIES_OF_MESSAGES * self._links + c.COPIES_OF_PRODUCT * BLOCK * k
        vertices = self.vertices * (c.COPIES_OF_PRODUCT * self._rows + c.COPIES_OF_MU)
        numbers = k * (vertices + links * bool(self._links))
        bundles = c.COPIES_OF_BUNDLES * k * k * sum(t.family.cost for t in self.assembly.terms)
        return np.dtype(self.placement.narrow).itemsize * numbers + np.float64().nbytes * bundles

    def lanes(self, k: int) -> int:
        """Return how many lanes to run at once."""
        fitting = min(c.LANE_BYTES / self.lane_bytes(k), c.MOST_LANES)
        # Lanes of VB share one pass over the edges. Those of BP share only the overhead of a call.
        alone = self.placement.mesh or (self.method == "bp" and self.assembly.model.n > SMALL)
        return 1 if alone or fitting < 2 else 2 ** int(np.log2(fitting))

    def bytes(self, k: int, dense: bool = True) -> float:
        """Estimate a fit's peak: the layout, with a lane or, later, the result's μ and K × K."""
        model = self.assembly.model
        memberships = model.n * (k if dense else SHORTLIST)
        result = c.BYTES_A_MEMBERSHIP * memberships + c.BYTES_A_SUM * model.channels * k * k
        laid_out = c.BYTES_A_CELL * self._cells + c.BYTES_A_LINK * self._links * self._rows
        return laid_out + max(result, dense * self.lane_bytes(k))

    def fits(self, k: int, dense: bool = True) -> bool:
        """Return whether a fit with k groups can fit in memory."""
        needed = self.bytes(k, dense)
        share = needed / self.placement.shares
        fitting = needed < c.SURELY_FITS or share < c.USABLE * self._available()[0]
        return not self.placement.hosts.any(not fitting)

    def require(self, k: int, dense: bool = True) -> None:
        """Refuse a fit that cannot fit in memory."""
        rows = self.assembly.model.n * self._rows
        if max(self._cells / self.placement.shares, rows) > c.MOST_CELLS:
            raise InputError(
                f"The edge operator would have {self._cells:,} cells in {rows:,} rows, and a "
                f"device indexes at most {c.MOST_CELLS:,.0f} of each. Shard it with devices=, or "
                "use fewer layers."
            )
        if not self.fits(k, dense):
            cure = "method='vb' (--method vb), " if self._links else ""
            available, holder = self._available()
            raise InputError(
                f"A fit with {k:,} groups needs about {self.bytes(k, dense) / 1e9:,.1f} GB of "
                f"memory, but {holder} has {available / 1e9:,.1f} GB. Use {cure}fewer "
                "groups, a part of the network or a larger machine."
            )

    def _available(self) -> tuple[float, str]:
        """Return the memory that is to hold a share of the arrays, and whose it is."""
        mesh = self.placement.mesh
        devices = [default_device()] if mesh is None else mesh.local_devices
        # A CPU reports no limit of its own.
        limits: list[Any] = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
        if None in limits:
            return machine_bytes(), "this machine"
        return float(min(limits)), f"the device ({devices[0].device_kind})"


def default_device() -> Any:
    """Return the device on which JAX puts arrays that are not given one."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def machine_bytes() -> float:
    """Return the machine's memory, or a container's limit if that is lower."""
    total = np.inf  # Windows has no sysconf. There, a fit that is too large ends in a MemoryError.
    with suppress(AttributeError, ValueError):
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
