"""A network of which no host has all the edges."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from jwsbm._data.hosts import Hosts
from jwsbm._data.network import Network
from jwsbm.errors import InputError


class Part(Network):
    """All the vertices and counts of a network, and this host's share of its edges.

    Only `jwsbm.fit` reads the share. Anything else that asks for edges is refused, since it would
    take them for all.

    Attributes:
        share: The network as this host has it: some of the edges, and every missing pair.
        hosts: None where the share is gone, as it is from a stored fit.
    """

    share: Network
    hosts: Hosts | None
    _m: int

    def __init__(self, share: Network, m: int, hosts: Hosts | None) -> None:
        common = {own.name: getattr(share, own.name) for own in fields(share)}
        vars(self).update(common, share=share, hosts=hosts, _m=m)

    @property
    def layers(self) -> Any:
        raise InputError(
            "This needs all the edges, but the network was read in parts. Read it whole with "
            "jwsbm.read; a fit with start= and restarts=0 then keeps the groups that you have."
        )

    @property
    def m(self) -> int:
        """The number of edges on all the hosts."""
        return self._m

    @property
    def missing(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and targets of the missing pairs."""
        return self.share.missing

    def describe(self) -> str:
        """Return the network's size and kind in a phrase."""
        return f"{self.share._described(self.m)}, read in parts"


def common_part(network: Network) -> Network:
    """Return what every host has alike: a whole network, or one in parts without its edges."""
    if not isinstance(network, Part):
        return network
    (layer,), none = network.share.layers, np.zeros(0, np.int32)
    weights = tuple(column.take(none) for column in layer.weights)
    bare = replace(layer, source=none, target=none, weights=weights)
    return replace(network.share, layers=(bare,))
