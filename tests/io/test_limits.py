"""A small file that claims to be huge is answered before the memory is taken."""

import bz2
import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import scipy.io
from pyarrow import parquet
from scipy import sparse

from jwsbm import InputError
from jwsbm.io import limits

N = 80_000_000
HUGE = sparse.coo_array(([1.0], ([0], [1])), (N, N))


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def npy(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(lambda file: np.lib.format.write_array_header_1_0(file, header))


def unwritten_dataset(buffer):
    with h5py.File(buffer, "w") as file:
        file.create_dataset("A", (30_000, 30_000), "f8", chunks=(100, 100))


def packed_mat():
    start = written(lambda file: scipy.io.savemat(file, {}))
    element = zlib.compress(struct.pack("<II", 14, 1 << 31) + bytes(1000))
    return start + struct.pack("<II", 15, len(element)) + element


def zipped(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1 2\n" * (5 << 20))


def far_cell(buffer):
    book = openpyxl.Workbook()
    for row in range(1, 400):
        book.active.cell(row, 16_000, 1)
    book.save(buffer)


def long_values(buffer):
    codes = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 50_000])
    parquet.write_table(pa.table({"source": codes, "target": codes}), buffer, store_schema=False)


CLAIMS = {
    "counts.txt": lambda: f"{N} 1\n1 2 1\n",
    "konect.txt": lambda: f"% sym\n% 1 {N} {N}\n1 2\n",
    "a.net": lambda: f"*Vertices {N}\n*Edges\n1 2\n",
    "matrix.net": lambda: f"*Vertices {N}\n*Matrix\n1 2\n",
    "a.dl": lambda: f"dl n={N} format=edgelist1 data:\n1 2\n",
    "layers.dl": lambda: f"dl n=2 nm={N} format=edgelist1 data:\n1 2\n",
    "a.mtx": lambda: f"%%MatrixMarket matrix coordinate real general\n{N} {N} 1\n1 2 1\n",
    "dense.mtx": lambda: "%%MatrixMarket matrix array real symmetric\n30000 30000\n1\n",
    "a.npz": lambda: written(lambda file: sparse.save_npz(file, HUGE)),
    "a.npy": lambda: npy((30_000, 30_000)),
    "empty.npy": lambda: npy((N, 0, 0)),
    "v4.mat": lambda: written(lambda file: scipy.io.savemat(file, {"A": HUGE}, format="4")),
    "tall.mat": lambda: written(
        lambda file: scipy.io.savemat(file, {"s": {"A": sparse.csc_array((N, 2))}})
    ),
    "packed.mat": packed_mat,
    "a.h5": lambda: written(unwritten_dataset),
    "ones.npz": lambda: written(lambda file: np.savez_compressed(file, np.ones((3000,) * 2, bool))),
    "a.gz": lambda: gzip.compress(b"1 2\n" * (1 << 18)) * 1000,
    "a.bz2": lambda: bz2.compress(bytes(1 << 20)) * 1000,
    "a.zip": lambda: written(zipped),
    "a.xlsx": lambda: written(far_cell),
    "a.parquet": lambda: written(long_values),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_huge_claim_is_refused_in_little_memory(read, name):
    content = CLAIMS[name]()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit|cut short"):
            read(content, name)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::jwsbm.io.guesses.InputWarning")
def test_what_users_bring_is_within_the_limits(read):
    n = limits.FREE_VERTICES
    assert read(f"*Vertices {n}\n*Edges\n1 {n}\n").n == n
    ring = np.eye(3000, k=1)
    assert read(written(lambda file: np.savez_compressed(file, ring)), "a.npz").m == 2999
