"""k-means for starts and splits, of which a search makes thousands.

scikit-learn's takes longer to import than a small fit takes, and SciPy's seeding is too weak for
many clusters.
"""

import numpy as np

from jwsbm.search.constants import A_CLUSTER, CLUSTERED, CLUSTERINGS, LLOYD_STEPS


def kmeans(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return each point's cluster, by greedy k-means++ and Lloyd's iterations.

    Many points are clustered by the best of a few tries on a sample.
    """
    size = max(CLUSTERED, A_CLUSTER * k)
    if len(points) <= size:
        return _clustered(points, k, rng)[1]
    sample = points[rng.choice(len(points), size, replace=False)]
    tries = (_clustered(sample, k, rng) for _ in range(CLUSTERINGS))
    centres, _ = min(tries, key=lambda found: ((sample - found[0][found[1]]) ** 2).sum())
    return _nearest(points, centres)


def _clustered(
    points: np.ndarray, k: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    centres = _seeds(points, k, rng)
    labels = _nearest(points, centres)
    for _ in range(LLOYD_STEPS):
        members = (labels == np.arange(k)[:, None]).astype(points.dtype)
        sizes = members.sum(1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
        labels, before = _nearest(points, centres), labels
        if (labels == before).all():
            break
    return centres, labels


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (points @ centres.T - (centres**2).sum(1) / 2).argmax(1)


def _seeds(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    norms = (points**2).sum(1)

    def distances(rows: np.ndarray) -> np.ndarray:
        return np.maximum(norms[rows, None] + norms - 2 * points[rows] @ points.T, 0)

    chosen = [int(rng.integers(len(points)))]
    nearest = distances(np.array(chosen))[0]
    for _ in range(k - 1):
        total = np.cumsum(nearest + 1e-12, dtype=float)
        tries = np.searchsorted(total, rng.random(1 + 2 * int(np.log(k))) * total[-1])
        options = np.minimum(distances(tries), nearest)
        best = options.sum(1).argmin()
        chosen.append(int(tries[best]))
        nearest = options[best]
    return points[chosen]
