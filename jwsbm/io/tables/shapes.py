"""Tables that look like plain edge lists and are not: lists of vertices, and of layered edges."""

from collections.abc import Sequence
from itertools import combinations

from jwsbm.io.tables import headers
from jwsbm.io.tables.profile import COPIES, FEW, SHARED, Profile, loops, shared, variety

Pair = tuple[Profile, Profile]


def layer_pair(columns: Sequence[Profile]) -> tuple[Pair, Pair] | None:
    """Return the two vertices and the two layers of rows like `vertex layer vertex layer`."""
    if len(columns) not in (4, 5) or columns[0].height < 3:
        return None
    if any(column.fractional or column.meaning for column in columns[:4]):
        return None
    pairs = [(columns[0], columns[2]), (columns[1], columns[3])]
    layers, vertices = sorted(pairs, key=lambda pair: variety(*pair))
    # An edge stays in its layer, or else it couples a vertex to itself in another.
    needed = COPIES if columns[0].height > 2 * FEW else 1
    if loops(*layers) and loops(*layers) + loops(*vertices) >= needed and shared(*vertices):
        return vertices, layers
    return None


def vertex_key(columns: Sequence[Profile], bipartite: bool) -> Profile | None:
    """Return the column that names the rows, if each row is a vertex and not an edge."""
    key = next((c for c in columns if headers.is_key(c.name)), columns[0] if columns else None)
    if key is None or not key.distinct:
        return None
    rest = [column for column in columns if column is not key and not column.fractional]
    others = [c for c in rest if not (headers.is_attribute(c.name) or headers.is_key(c.name))]
    if headers.is_key(key.name):
        labelled = any(headers.is_key(column.name) and column.distinct for column in rest)
        return None if _has_ends(key, others, labelled, bipartite) else key
    if key.height < FEW or any(shared(*pair) for pair in combinations([key, *rest], 2)):
        return None
    if others and headers.is_role(key.name) and headers.is_role(others[0].name):
        return None
    words = [column for column in others if not column.numeric]
    if others and (bipartite or (key.numeric and words[1:])):
        return None
    # With no titles, two columns of names may well be edges that happen to share no vertex.
    described = not others or words[1:] or (key.counter and others[0] in words)
    return key if key.title is not None or described else None


def _has_ends(key: Profile, others: list[Profile], labelled: bool, bipartite: bool) -> bool:
    """Whether a column refers to a key such as `id`, or two others pair up beside it."""
    refers = [c for c in others if not c.numeric or headers.is_role(c.name)]
    if any(shared(key, column) and loops(key, column) <= COPIES for column in refers):
        return True
    if bipartite and others and not labelled:
        return True
    if not headers.is_own_id(key.name):
        return False
    return sum(headers.is_role(column.name) for column in others) > 1 or any(
        shared(a, b) >= SHARED if not a.numeric else shared(a, b) and not labelled
        for a, b in combinations(others, 2)
    )
