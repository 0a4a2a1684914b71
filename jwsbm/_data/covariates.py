"""Numbers that every pair of vertices has, whether or not it is an edge."""

from dataclasses import dataclass

import numpy as np

DISTANCE = "distance"
EARTH_RADIUS = 6371.0088  # km, the mean of the three semi-axes


@dataclass(frozen=True, eq=False)
class Covariates:
    """The distance between positions, and any matrices.

    Attributes:
        points: Each vertex's position, n × d, or None.
        on_earth: Whether the points are unit vectors, with great circles in km between them.
        matrices: An n × n array for each name. NaN is unknown.
        on_edges: The names of those that are known on the edges alone.
        order: If the vertices were put in another order, each one's row in the arrays.
    """

    points: np.ndarray | None
    on_earth: bool
    matrices: dict[str, np.ndarray]
    on_edges: tuple[str, ...] = ()
    order: np.ndarray | None = None

    @property
    def names(self) -> list[str]:
        """The covariates, in the order of the columns of `of`."""
        return [DISTANCE] * (self.points is not None) + list(self.matrices)

    @property
    def positions(self) -> np.ndarray | None:
        """The points, in the vertices' present order."""
        return self.points if self.points is None or self.order is None else self.points[self.order]

    def of(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the covariates of some pairs, pairs × names."""
        if self.order is not None:
            source, target = self.order[source], self.order[target]
        columns = [matrix[source, target] for matrix in self.matrices.values()]
        if self.points is not None:
            squares = sum((axis[source] - axis[target]) ** 2 for axis in self.points.T)
            columns.insert(0, self.along_surface(np.sqrt(squares)))
        return np.stack(columns, -1)

    def along_surface(self, straight: np.ndarray) -> np.ndarray:
        """Return the distance between points that a straight line of this length joins."""
        if not self.on_earth:
            return straight
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / 2, 1))
