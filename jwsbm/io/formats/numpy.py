"""NumPy's arrays and archives, and SciPy's sparse matrices."""

import io
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.errors import InputError
from jwsbm.io import files, limits
from jwsbm.io.formats.variables import Variable, layers_are_last, network_of
from jwsbm.io.options import Options
from jwsbm.io.tables.arrays import array_network


def read_npy(data: bytes, options: Options) -> Network:
    """Read one NumPy array."""
    with files.parsing("a NumPy array"):
        array = _variable(lambda: io.BytesIO(data), len(data)).load()
    options.notes.append("Read as a NumPy array.")
    return array_network(array, options, layers_last=layers_are_last(array, False))


def read_npz(data: bytes, options: Options) -> Network:
    """Read a SciPy sparse matrix, or one of several NumPy arrays."""
    with files.parsing("a NumPy archive"):
        archive = files.archive(data, arrays=True)
        variables = {
            one.filename.removesuffix(".npy"): _variable(partial(archive.open, one), one.file_size)
            for one in archive.infolist()
            if one.filename.endswith(".npy")
        }
        if {"format", "shape", "data"} <= variables.keys() and options.variable is None:
            from scipy import sparse

            stored = math.prod(variables["data"].shape)
            limits.check_values(stored, len(data))
            limits.check_vertices(int(variables["shape"].load().max()), stored)
            options.notes.append("Read as a SciPy sparse matrix.")
            limits.check_sparse(array := sparse.load_npz(io.BytesIO(data)))
        else:
            return network_of(variables, options, "NumPy", len(data))
    return array_network(array, options)


def _variable(opened: Callable[[], Any], size: int) -> Variable:
    stream, npy = opened(), np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > size:
        limits.check_cells(shape)
        raise ValueError(f"its {size:,} bytes cannot hold an array of shape {shape}")

    def load() -> Any:
        if dtype.hasobject:
            raise InputError(
                "It holds pickled Python objects, which could run code. Save an array of numbers, "
                "or a sparse matrix with scipy.sparse.save_npz."
            )
        limits.check_cells(shape)
        array = npy.read_array(opened(), allow_pickle=False)
        return np.char.decode(array, "utf-8") if dtype.kind == "S" else array

    return Variable(shape, load, dtype.kind in "US" and len(shape) == 1)
