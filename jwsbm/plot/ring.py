"""Where groups and vertices lie on a ring, and the routes that bundle the lines between them.

The bundling is Holten's (2006): a line follows the tree from one end to the other. Angles run
clockwise from the top, and points are on the unit disc, with y downwards.
"""

from typing import NamedTuple

import numpy as np

from jwsbm.plot.order import Level

_TENSION = 0.85  # Holten's β: 0 is a straight line, and 1 follows the tree exactly
_MOST_BRANCHES = 12  # at the top of the tree; more would not gather the lines
_GAPS, _EVEN = 0.07, 0.2  # the shares of the ring that are gaps, and that all groups have alike


def points(angles: np.ndarray | float, radius: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the points at these angles."""
    return np.stack([radius * np.sin(angles), -radius * np.cos(angles)], -1)


class Ring(NamedTuple):
    """Each group's arc, and the points through which lines leave it, the outermost first."""

    start: np.ndarray
    end: np.ndarray
    branches: np.ndarray  # groups × tiers
    anchors: np.ndarray  # groups × tiers × 2

    @classmethod
    def of(cls, level: Level, coarser: list[Level], even: bool) -> "Ring":
        """Lay out a level's groups. With `even`, every vertex has the same room."""
        groups, k = level.filled, len(level.sizes)
        tiers = [np.arange(len(groups)), *(level.within(one)[groups] for one in coarser)]
        sides = level.sides[groups]
        tiers = [np.cumsum(_starts(tier) | _starts(sides)) - 1 for tier in tiers]
        gaps = sum(2.0**depth * _starts(tier) for depth, tier in enumerate(tiers[:4]))
        gaps = gaps * min(_GAPS / np.sum(gaps), 0.012) + 0.03 * _starts(sides) * np.ptp(sides)
        shares = level.sizes[groups] / level.sizes.sum()
        shares = shares if even else (1 - _EVEN) * shares + _EVEN / len(groups)
        shares = shares * (1 - gaps.sum())
        last = 2 * np.pi * (np.cumsum(shares + gaps) - gaps[0] / 2)
        first = last - 2 * np.pi * shares

        tiers = [tier for at, tier in enumerate(tiers) if not at or tier[-1] > 0]
        while tiers[-1][-1] >= _MOST_BRANCHES:
            tiers.append(_sectors(tiers[-1], level.gaps[groups], first))
        start, end = np.zeros((2, k))
        start[groups], end[groups] = first, last
        branches, anchors = np.zeros((k, len(tiers)), int), np.zeros((k, len(tiers), 2))
        for depth, tier in enumerate(tiers):
            heads = np.flatnonzero(_starts(tier))
            low, high = first[heads], last[np.r_[heads[1:], len(tier)] - 1]
            # A wide branch gathers its lines nearer the centre, where its two ends can reach.
            reach = (0.88 - 0.55 * (depth + 0.4) / len(tiers)) * np.sinc((high - low) / (2 * np.pi))
            branches[groups, depth] = tier
            anchors[groups, depth] = points((low + high) / 2, reach)[tier]
        return cls(start, end, branches, anchors)

    def route(self, r: int, s: int, leaves: np.ndarray, arrives: np.ndarray) -> np.ndarray:
        """Return a line from group r to group s: its start, then each control point and end."""
        apart = int((self.branches[r] != self.branches[s]).sum())
        if apart:
            between = [*self.anchors[r, :apart], *self.anchors[s, :apart][::-1]]
        else:
            middle = (leaves + arrives) / 2
            dip = middle * (1 - 0.04 - 0.45 * np.hypot(*(leaves - arrives)) / 2)
            between = [(dip + self.anchors[r, 0]) / 2]
        path = np.array([leaves, *between, arrives])
        straight = np.linspace(leaves, arrives, len(path))
        controls = (_TENSION * path + (1 - _TENSION) * straight)[1:-1]
        # A quadratic B-spline passes through the middles of its control polygon's sides.
        curve = np.empty((2 * len(controls) + 1, 2))
        curve[0], curve[1::2], curve[-1] = leaves, controls, arrives
        curve[2:-1:2] = (controls[:-1] + controls[1:]) / 2
        return curve


def _starts(tier: np.ndarray) -> np.ndarray:
    return np.r_[True, tier[1:] != tier[:-1]]


def _sectors(tier: np.ndarray, gaps: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Gather neighbours into even sectors, cut where they are least alike. This is no model."""
    heads = np.flatnonzero(_starts(tier))
    count = max(len(heads) // 8, min(len(heads) // 2, 8))
    window = np.rint(angles[heads] * count / (2 * np.pi)).astype(int)
    cut = np.zeros(len(tier), bool)
    for own in range(1, count):
        near = heads[(window == own) & (heads > 0)]
        cut[near[np.argsort(gaps[near], kind="stable")[-1:]]] = True
    return np.cumsum(cut)


def along(ring: Ring, groups: np.ndarray, keys: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Return the angles of things that share their groups' arcs, in the order of the keys."""
    order = np.lexsort((keys, groups))
    totals = np.bincount(groups, room, len(ring.start))
    before = np.empty(len(groups))
    before[order] = np.cumsum(room[order]) - room[order] / 2
    share = (before - (totals.cumsum() - totals)[groups]) / totals[groups]
    return ring.start[groups] + share * (ring.end - ring.start)[groups]
