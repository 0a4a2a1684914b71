"""The arguments of `fit`, checked once, before anything is compiled."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jwsbm._data.hosts import ALONE, Hosts
from jwsbm._data.network import Network
from jwsbm._model.terms import Ties
from jwsbm.errors import InputError
from jwsbm.families import Family
from jwsbm.inference.layout import Placement

_PRECISIONS = {
    "mixed": (np.float32, np.float64),
    "single": (np.float32, np.float32),
    "double": (np.float64, np.float64),
}


@dataclass(frozen=True)
class Options:
    """The arguments that steer the search and shape the model. `jwsbm.fit` describes them."""

    alpha: Any
    degree_corrected: Any
    strength_corrected: Any
    method: str
    restarts: int | None
    seed: int
    effort: float
    max_iterations: int
    ties: Ties
    group_sizes: str
    dequantise: bool | None
    priors: str
    nested: bool = False
    mixed: bool = False
    dynamic: bool = False
    reciprocal: Any = False
    self_loops: bool = False
    samples: float | None = None

    def __post_init__(self) -> None:
        # NumPy's booleans, and 0 and 1, become the two that the code asks for by `is`.
        for name in ("strength_corrected", "reciprocal"):
            if _one_of(value := getattr(self, name), True, False):
                object.__setattr__(self, name, bool(value))

    def check(self) -> None:
        """Refuse values that mean nothing."""
        alpha = self.alpha
        in_range = _is(alpha, Real) and 0 <= alpha <= 1
        _need(
            alpha is None or in_range or _one_of(alpha, "auto"),
            "alpha",
            alpha,
            "a number from 0 (weights only) to 1 (edges only), 'auto', or None for both in full",
        )
        for name in ("degree_corrected", "strength_corrected", "reciprocal"):
            value = getattr(self, name)
            _need(_one_of(value, True, False, "auto"), name, value, "True, False or 'auto'")
        _need(
            self.samples is None or (_is(self.samples, Real) and 3 <= self.samples < np.inf),
            "samples",
            self.samples,
            "the number of independent samples, at least 3, or None to estimate it",
        )
        _need(
            _one_of(self.method, "auto", "vb", "bp"), "method", self.method, "'auto', 'vb' or 'bp'"
        )
        _need(
            _one_of(self.group_sizes, "learned", "equal"),
            "group_sizes",
            self.group_sizes,
            "'learned' or 'equal'",
        )
        _need(
            _one_of(self.priors, "learned", "fixed"), "priors", self.priors, "'learned' or 'fixed'"
        )
        for name in ("nested", "mixed", "dynamic", "self_loops"):
            _need(
                _one_of(getattr(self, name), True, False),
                name,
                getattr(self, name),
                "True or False",
            )
        if self.nested and (self.priors == "fixed" or self.ties is not None):
            other = "ties" if self.ties is not None else "fixed priors"
            raise InputError(
                "A nested fit learns each bundle's prior from its relatives, so it cannot be "
                f"combined with {other}. Leave one of them out."
            )
        _need(
            _one_of(self.dequantise, None, True, False),
            "dequantise",
            self.dequantise,
            "True, False or None",
        )
        _need(
            self.restarts is None or _whole(self.restarts, 0),
            "restarts",
            self.restarts,
            "a whole number, or None",
        )
        _need(_whole(self.seed, 0), "seed", self.seed, "a whole number of at least 0")
        _need(
            _whole(self.max_iterations, 1) and self.max_iterations < 2**31,
            "max_iterations",
            self.max_iterations,
            "a whole number of at least 1",
        )
        _need(
            _is(self.effort, Real) and 0 <= self.effort < np.inf,
            "effort",
            self.effort,
            "a number of at least 0, where 1 is the default",
        )


def _is(value: Any, kind: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _whole(value: Any, least: int) -> bool:
    return _is(value, Integral) and value >= least


def _one_of(value: Any, *choices: Any) -> bool:
    return np.ndim(value) == 0 and value in choices


def _need(holds: bool, name: str, value: Any, wanted: str) -> None:
    if not holds:
        raise InputError(f"{name}={value!r} is not usable. Give {wanted}.")


def ties_of(ties: Any, network: Network) -> Ties:
    """Return a named way of tying bundles, or a square map as nested tuples of numbers."""
    if ties is None or isinstance(ties, str):
        _need(
            ties in (None, "within-between", "symmetric"),
            "ties",
            ties,
            "'within-between', 'symmetric' or a K × K array",
        )
        if ties == "within-between" and network.bipartite:
            raise InputError(
                "Within-between ties cannot be combined with a bipartite network, which has no "
                "pairs within a group. Give ties as an array over all the groups, or leave "
                "them out."
            )
        return ties
    cells = np.array(ties, object)
    _need(
        cells.ndim == 2 and 0 < len(cells) == cells.shape[1],
        "ties",
        ties,
        "a K × K array in which tied bundles have equal entries",
    )
    ids = np.unique(cells.astype(str), return_inverse=True)[1].reshape(cells.shape)
    if not network.directed and (ids != ids.T).any():
        raise InputError("The network is undirected, so ties must be a symmetric array.")
    return tuple(tuple(map(int, row)) for row in ids)


def placement_of(precision: Any, devices: Any, hosts: Hosts = ALONE) -> Placement:
    """Return the number types and the mesh."""
    _need(
        _one_of(precision, "auto", *_PRECISIONS),
        "precision",
        precision,
        "'auto', 'mixed', 'single' or 'double'",
    )
    if precision == "auto":
        precision = "single" if jax.default_backend() == "tpu" else "mixed"
    if hosts.count > 1:
        every = sorted(jax.devices(), key=lambda device: device.process_index)
        if hosts.any(jax.local_device_count() * hosts.count != len(every)):
            raise InputError("The hosts have different numbers of devices. Give each the same.")
        return Placement(*_PRECISIONS[precision], Mesh(np.array(every), ("edges",)), hosts)
    if devices is None:
        return Placement(*_PRECISIONS[precision])
    available = jax.devices()
    if isinstance(devices, Mesh):
        devices = list(devices.devices.flat)
    elif isinstance(devices, str) and devices == "all":
        devices = available
    elif _whole(devices, 1) and devices <= len(available):
        devices = available[:devices]
    usable = isinstance(devices, (list, tuple)) and all(isinstance(d, jax.Device) for d in devices)
    _need(
        usable and bool(devices),
        "devices",
        devices,
        f"'all', a list of JAX devices, or a number up to the {len(available)} that JAX sees",
    )
    return Placement(*_PRECISIONS[precision], Mesh(np.array(devices), ("edges",)))


def plain(value: Any) -> Any:
    """Return an argument as JSON data, for the record of a fit."""
    if isinstance(value, Family):
        return value.name + "".join(f":{key}={constant}" for key, constant in value.fixed)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range, set, np.ndarray)):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, (str, int, float)) else str(value)
