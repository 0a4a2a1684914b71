"""The stored fit as a file: a zip of NumPy arrays and one JSON header. See docs/stored-fit.md."""

import json
import os
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jwsbm._elsewhere import forwarded
from jwsbm._results.fit import FitData
from jwsbm._version import __version__
from jwsbm.errors import InputError
from jwsbm.families import Family, resolve
from jwsbm.io import compact, limits, schema
from jwsbm.io.atomic import Location, recover, replacing
from jwsbm.io.schema import StoredDraws

Families = Family | str | Iterable[Family | str]

FORMAT, VERSION = "jwsbm-fit", 5


def _add_steps(header: schema.Json, _: schema.Arrays) -> None:
    """Version 1 counted every weight and attribute in its own unit."""
    for entry in (*header["attributes"], *(w for one in header["layers"] for w in one["weights"])):
        entry["step"] = 1.0


def _unchanged(header: schema.Json, _: schema.Arrays) -> None:
    """The next version only adds keys that may be absent, and that an older reader would miss."""


# MIGRATIONS[v] turns the header and arrays of version v into those of version v + 1, in place.
MIGRATIONS: dict[int, Callable[[schema.Json, schema.Arrays], None]] = {
    1: _add_steps,
    2: _unchanged,
    3: _unchanged,
    4: _unchanged,
}

# The arrays of docs/stored-fit.md. No other is read.
_NAMED = re.compile(
    r"""(?x)
    ( (mu|shares|mu_by_time|group_sides|restart_labels|coarser|reruns|known)
    | covariates/(points|\d+)
    | draws/(labels|log_evidence|chains)
    | factors/(labels|loadings|shared|correlations)
    | (network/layers|layers|attributes)/([\w/]+/)
      ( (missing_)?(source|target)|vertices|values|edges|pairs|rate|rate_posterior|propensities
      | presence|between|effects|probability|tau|count|mean|smoothed|levels|curve )
    ) (/(shape|usual|cells|values))? \.npy"""
)
_MOST_COMPRESSED = 1 << 23  # bytes; deflating a larger array takes longer than it is worth


def save(fit: FitData, path: Location, draws: StoredDraws | None = None) -> None:
    """Store a fit, with its network, at exactly this path. A failure leaves an older file whole."""
    with replacing(path) as staged:
        write_archive(fit, staged, draws)


def write_archive(fit: FitData, path: Path, draws: StoredDraws | None = None) -> None:
    """Write the archive in place. The same fit gives the same bytes."""
    header, arrays = schema.pack(fit)
    if draws is not None:
        schema.pack_draws(draws, arrays)
    header = {"format": FORMAT, "format_version": VERSION, "written_by": __version__} | header
    text = json.dumps(header, ensure_ascii=False).encode("utf-8", "surrogatepass")
    with open(path, "wb") as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in (
            {"header": np.frombuffer(text, np.uint8)} | compact.shrunk(arrays)
        ).items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            if array.nbytes <= _MOST_COMPRESSED:
                entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=array.nbytes > 1 << 30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: Location, families: Families) -> FitData:
    """Return what a stored fit holds. See `jwsbm.load`."""
    return _opened(path, families, "fit.npz")[0]


def read_draws(path: Location, families: Families) -> tuple[FitData, StoredDraws]:
    """Return stored draws, with their fit."""
    fit, draws = _opened(path, families, "draws.npz")
    if draws is None:
        raise InputError(
            f"{path}: This is a fit without draws. Give the draws.npz that jwsbm posterior or "
            "Draws.save wrote."
        )
    return fit, draws


def _opened(path: Location, families: Families, name: str) -> tuple[FitData, StoredDraws | None]:
    given = [families] if isinstance(families, (Family, str)) else families
    own = tuple(map(resolve, given))
    path = os.path.expanduser(path)
    path = os.path.join(path, name) if os.path.isdir(path) else path
    recover(Path(path).parent)
    try:
        with open(path, "rb") as stream:
            return _read(stream, own)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a {name}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(stream: Any, families: tuple[Family, ...]) -> tuple[FitData, StoredDraws | None]:
    foreign = InputError(
        "This is not a stored fit. Give the fit.npz that jwsbm fit or Fit.save wrote."
    )
    if stream.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(stream) as archive:
            if "header.npy" not in archive.namelist():
                raise foreign
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(unpacked, os.fstat(stream.fileno()).st_size, arrays=True)
            text = _array(archive, "header.npy").tobytes()
            if FORMAT.encode() not in text:
                raise foreign
            header = json.loads(text.decode("utf-8", "surrogatepass"))
            if header["format_version"] > VERSION:
                raise InputError(
                    f"The fit has format version {header['format_version']}, from jwsbm "
                    f"{header.get('written_by', '?')!r}, and jwsbm {__version__} reads up to "
                    f"version {VERSION}. Upgrade jwsbm."
                )
            arrays = {
                name[:-4]: _array(archive, name)
                for name in archive.namelist()
                if _NAMED.fullmatch(name)
            }
        for version in range(header["format_version"], VERSION):
            MIGRATIONS[version](header, arrays)
        compact.expand(arrays)
        fit = schema.unpacked(header, arrays, families)
        return fit, schema.unpacked_draws(arrays, fit.network.n)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            "The stored fit is corrupt, or too large for this machine's memory. Copy it again, or "
            "load it on a larger machine."
        ) from None
    except Exception as error:
        # Damage surfaces as any of a dozen exceptions, from zipfile, zlib, NumPy, json or unpack.
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:100]
        raise InputError(
            f"The stored fit is truncated or corrupt ({detail}). Copy it again, or repeat the fit."
        ) from error


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # Reading to the end is what checks the CRC.
        if member.read(1):
            raise ValueError(f"{name} is longer than its array")
    return array


__getattr__ = forwarded(__name__)
