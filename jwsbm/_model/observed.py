"""A column of weights as the model takes it: its statistics, and what a prior can be made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jwsbm.families import Encoding, Family, encode, settle
from jwsbm.families.arrays import detached, namespace
from jwsbm.families.encoding import Encoded, describe, prior_from

_BANDS = 5  # of the weights' sizes: enough to move a prior's centre and to narrow or widen it


class Observed(NamedTuple):
    """A column's statistics under its family. `rows` picks the entries that are not gaps.

    A prior can be learned only where the `parts` are given; see `parts_of`. The `price` is that
    of whatever was fitted to make the statistics: a shape, strengths or slopes. `source` may keep
    the encoding and the weights themselves.
    """

    family: Family
    encoded: Encoded
    rows: Any = None
    parts: Any = None
    price: Any = 0.0
    source: tuple[Encoding, Any] | None = None

    def copied(self, times: int, n: int) -> "Observed":
        """Return a column over n vertices as one over several copies of them, on the host."""
        statistics, log_base, prior = self.encoded
        tiled = tuple(np.tile(t, times) if t.ndim else t for t in statistics)
        rows = None if self.rows is None else (n * np.arange(times)[:, None] + self.rows).ravel()
        return self._replace(encoded=Encoded(tiled, np.tile(log_base, times), prior), rows=rows)


def parts_of(encoding: Encoding, x: Any, statistics: Sequence[Any]) -> Any:
    """Return the mean of T, cut into what each category or band of weights contributes.

    A family that states its own prior keeps it, and has no parts.
    """
    family, values, xp = encoding.family, encoding.support.values, namespace(x)
    if any(one.prior is not None and not one.built_in for one in family.members or [family]):
        return None
    x = detached(x[:, 0] if family.event_shape else x)
    cuts = xp.quantile(x, np.arange(1, _BANDS) / _BANDS) if values is None else values[:-1]
    band, size = xp.searchsorted(cuts, x), {"minlength" if xp is np else "length": len(cuts) + 1}
    return xp.stack([xp.bincount(band, t + 0 * x, **size) for t in statistics], 1) / len(x)


def observed(family: Family, x: Any, mask: Any = None) -> Observed:
    """Set a family up for some weights. Those whose `mask` is 0 are padding."""
    if mask is None:
        encoding = settle(family, x)
        encoded = encode(encoding, x)
    else:
        x = _filled_in(x, mask > 0, 0.5 if family.domain == "unit" else 1.0)
        encoding = settle(family, x, where=mask > 0)
        statistics, log_base = describe(encoding, x)
        count = jnp.maximum(mask.sum(), 1)
        pooled = jnp.stack([t @ mask / count if t.ndim else t for t in statistics])
        masked = tuple(t * mask if t.ndim else t for t in statistics)
        encoded = Encoded(masked, log_base * mask, prior_from(encoding, pooled))
    if not len(x):
        return Observed(encoding.family, encoded)
    parts = parts_of(encoding, x, describe(encoding, x)[0])
    return Observed(encoding.family, encoded, None, parts, encoding.price, (encoding, x))


def _filled_in(x: Any, real: Any, otherwise: float) -> Any:
    """Replace the padding by the real weights over again, which keeps their range and support."""
    order, count = jnp.argsort(~real), real.sum()
    again = x[order[((~real).cumsum() - 1) % jnp.maximum(count, 1)]]
    return jnp.where(real, x.T, jnp.where(count > 0, again, otherwise).T).T
