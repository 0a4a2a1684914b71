"""The paper's networks, and stand-ins for those that are not public.

Each is built from a pinned upstream file, which is downloaded once and checked. The environment
variable JWSBM_DATA names a folder that holds those files already.
"""

from dataclasses import replace

from jwsbm._data.network import Network
from jwsbm.datasets.catalogue import CATALOGUE, About, Entry
from jwsbm.datasets.download import fetch
from jwsbm.errors import InputError

__all__ = ["About", "about", "labels", "load", "names"]


def names() -> list[str]:
    """Return the names that `load` takes.

    >>> names()[:3]
    ['airport', 'forum', 'nfl2009']
    """
    return list(CATALOGUE)


def about(name: str) -> About:
    """Return what a data set is, whom to cite, its terms, and its part in the paper.

    >>> about("senate108_cosponsor").role
    'stand-in'
    """
    return _entry(name).about


def load(name: str) -> Network:
    """Return a data set's network. The vertices' names are text.

    >>> load("les_miserables")
    <Network: 77 vertices, 254 edges, undirected>
    """
    entry = _entry(name)
    network = entry.build(*([fetch(entry.file)] if entry.file else []))
    credit = f"{entry.about.description} Source: {entry.about.citation} Terms: {entry.about.terms}."
    return replace(network, notes=(credit,))


def labels(name: str) -> dict[str, str]:
    """Return each vertex's known class, for the data sets whose `about(name).labels` is set.

    >>> labels("nfl2009")["GB"]
    'NFC North'
    """
    entry = _entry(name)
    if entry.classes is None:
        known = ", ".join(other for other, one in CATALOGUE.items() if one.classes)
        raise InputError(f"{name} has no known classes. These have: {known}.")
    return entry.classes()


def _entry(name: str) -> Entry:
    if name not in CATALOGUE:
        raise InputError(f"There is no data set {name!r}. Choose from {', '.join(CATALOGUE)}.")
    return CATALOGUE[name]
