"""HDF5, also as MATLAB 7.3 writes it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.formats import anndata
from jwsbm.io.formats.variables import DEPTH, Found, Variable, cell_array, network_of
from jwsbm.io.options import Options
from jwsbm.io.tables.table import Table


def read_hdf5(data: bytes, options: Options) -> Network:
    """Read a matrix or a stack from any group of the file, or an AnnData's graph of cells."""
    with _opened(data) as (variables, kind, index):
        if anndata.is_anndata(variables):
            variables, kind = anndata.graph_variables(variables, index, options), "AnnData"
            options = replace(options, variable=next(iter(variables)))
        return network_of(variables, options, kind, len(data))


def hdf5_table(data: bytes, options: Options) -> Table:
    """Return the table `obs` of an AnnData."""
    with _opened(data) as (variables, _, index):
        return anndata.obs_table(variables, index)


@contextmanager
def _opened(data: bytes) -> Iterator[tuple[dict[str, Variable], str, str]]:
    """Yield a file's arrays, whose kind of file it is, and the title of any index of `obs`."""
    import h5py

    with (
        files.parsing("HDF5"),
        warnings.catch_warnings(action="ignore"),
        h5py.File(io.BytesIO(data), "r") as file,
    ):
        marked = any("MATLAB_class" in node.attrs for _, node in _children(file))
        by_columns = data.startswith(b"MATLAB") or b"OCTAVE_NEW_FORMAT" in data or marked
        walk = _Walk(len(data), by_columns)
        obs = dict(_children(file)).get("obs")
        index = "_index" if obs is None else _text(obs.attrs.get("_index", "_index"))
        variables = dict(walk.members(file, "", 0))
        if f"obs.{index}.values" in variables:  # as text that may have gaps is stored
            variables[f"obs.{index}"] = variables.pop(f"obs.{index}.values")
        yield variables, "MATLAB" if walk.matlab else "HDF5", index


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for key in group:
        # Any other kind of link can lead to another file.
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield key, group[key]


def _has_own_values(dataset: Any) -> bool:
    elsewhere = dataset.external or dataset.is_virtual
    return bool(dataset.shape) and not (elsewhere or dataset.attrs.get("MATLAB_empty"))


@dataclass
class _Walk:
    """A pass over the file's arrays.

    Attributes:
        packed: The file's bytes.
        matlab: Whether the axes are in reverse order, as MATLAB and Octave store them.
        unpacked: The bytes loaded so far. An array that was never written takes none in the file.
        seen: The groups and cell arrays entered so far, as links can lead back to them.
    """

    packed: int
    matlab: bool
    unpacked: int = 0
    seen: set[Any] = field(default_factory=set)

    def members(self, group: Any, prefix: str, depth: int) -> Found:
        for key, node in _children(group):
            yield from self._node(prefix + key, node, depth)

    def _node(self, name: str, node: Any, depth: int) -> Found:
        import h5py

        if depth > DEPTH or node.id in self.seen:
            return
        if "pandas_type" in node.attrs:
            raise InputError(
                "It is a pandas store, whose arrays are parts of a table. Load it with "
                "pandas.read_hdf, and pass the frame or save it as Parquet."
            )
        if "MATLAB_sparse" in node.attrs:
            parts = dict(self.members(node, "", depth + 1))
            shape = (int(node.attrs["MATLAB_sparse"]), max(parts["jc"].shape) - 1)
            yield name, Variable(shape, partial(_sparse, parts, ("ir", "jc"), shape, "csc"))
        elif (
            layout := _text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))[:3]
        ) in ("csr", "csc"):
            parts = dict(self.members(node, "", depth + 1))
            rows, columns = map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape")))
            load = partial(_sparse, parts, ("indices", "indptr"), (rows, columns), layout)
            yield name, Variable((rows, columns), load)
        elif isinstance(node, h5py.Group):
            self.seen.add(node.id)
            yield from self.members(node, f"{name}.", depth + 1)
        elif not isinstance(node, h5py.Dataset) or not _has_own_values(node):
            return
        elif h5py.check_string_dtype(node.dtype):
            yield name, Variable((node.size,), partial(self._strings, node), True)
        elif h5py.check_ref_dtype(node.dtype):
            self.seen.add(node.id)
            # Each item takes more than a byte of the file, unless the references repeat.
            if node.size > self.packed:
                raise ValueError("a cell array has more items than the file")
            items = enumerate(self._dense(node).ravel("F"), 1)
            cell = [dict(self._node(f"{name}{{{i}}}", node.file[x], depth + 1)) for i, x in items]
            yield from cell_array(name, cell)
        elif node.attrs.get("MATLAB_class") in (b"char", "char"):
            yield name, Variable(node.shape[-1:], partial(self._characters, node), True)
        elif node.dtype.kind != "O":
            shape = node.shape[::-1] if self.matlab else node.shape
            yield name, Variable(shape, partial(self._dense, node))

    def _dense(self, node: Any) -> np.ndarray:
        limits.check_cells(node.shape[::-1] if self.matlab else node.shape)
        chunk = int(np.prod(node.chunks or 0, dtype=object))
        self.unpacked += max(node.size, chunk) * node.dtype.itemsize
        limits.check_unpacked(self.unpacked, self.packed, arrays=True)
        values = node[()].T if self.matlab else node[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _strings(self, node: Any) -> list[str]:
        limits.check_values(node.size, self.packed)
        return [item.decode(errors="replace") for item in self._dense(node).ravel()]

    def _characters(self, node: Any) -> list[str]:
        return [row.astype("<u2").tobytes().decode("utf-16-le") for row in self._dense(node)]


def _sparse(
    parts: dict[str, Variable], keys: tuple[str, str], shape: tuple[int, int], layout: str
) -> Any:
    """Load a compressed matrix. The `keys` name its indices, and where each line of them starts."""
    from scipy import sparse

    limits.check_vertices(max(shape), max(parts[keys[0]].shape) if keys[0] in parts else 0)
    data, rows, starts = (
        parts[key].load().ravel() if key in parts else np.zeros(0) for key in ("data", *keys)
    )
    make = sparse.csc_array if layout == "csc" else sparse.csr_array
    matrix = make((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    limits.check_sparse(matrix)
    return matrix
