"""A file's bytes: unpacked, recognised and decoded, within the limits of size."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io.options import Options, flag, listed

MAX_BYTES = 8 << 30
MAX_CELLS = 1_000_000_000
# Networks compress up to about 20 times, and a small matrix of mostly zeros far more.
MAX_EXPANSION = 100
ALWAYS_UNPACKED = 256 << 20

_SUFFIXES = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), "excel"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **{f".{name}": name for name in ("mtx", "mat", "npy", "npz", "graphml", "gexf", "gml")},
}
# Some of these would pass for an edge list, and be misread.
_OTHERS = "adjlist dl dot gdf gr graph gv json lgl metis ods rda rdata rds sif tgf vna"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"MATLAB 5.0": "mat",
    b"MATLAB 7.3": "mat",
    b"\x89HDF": "mat",
    b"\xd0\xcf\x11\xe0": "excel",
}
_OPENINGS = {
    "mtx": r"(?i)\A\s*%+ ?MatrixMarket",
    "graphml": r"(?s)\A\s*(?=<).*<(\w+:)?graphml[\s>]",
    "gexf": r"(?s)\A\s*(?=<).*<(\w+:)?gexf[\s>]",
    "pajek": r"(?im)^[ \t]*\*vertices[ \t]+\d",
    "gml": r"(?m)(^|\"[ \t]+)[ \t]*graph\s*\[",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def blamed(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any error about its content."""
    try:
        yield
    except InputError as error:
        joint = "," if re.match(r"(line|row|edge) \d", str(error)) else ":"
        message = f"{os.fspath(path)}{joint} {error}"
        printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        raise InputError(printable) from None
    except MemoryError:
        raise InputError(
            f"{os.fspath(path)}: It does not fit in memory. Use a smaller network or more memory."
        ) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report whatever another library's parser raises on a damaged file as bad input."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:150].rstrip(".") or type(error).__name__
        raise InputError(
            f"It cannot be read as {kind} ({reason}). It may be cut short or damaged: save or "
            "download it again."
        ) from None


def load(path: str | os.PathLike[str], options: Options) -> tuple[bytes, str]:
    """Return the file's content, decompressed, and its format."""
    file = Path(path).expanduser()
    try:
        _refuse_size(file.stat().st_size)
        with file.open("rb") as stream:
            data = stream.read() if file.is_file() else _drain(stream, MAX_BYTES)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a file that you can read.") from None
    data, name = _unpack(data, file.name.lower())
    if not data or data.isspace():
        raise InputError("The file is empty. Save or download it again.")
    return data, options.format or _recognise(data, name)


def archive(data: bytes) -> zipfile.ZipFile:
    """Open a zip archive whose members are within the limits."""
    opened = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in opened.infolist()) > allowance(data):
        raise too_large(allowance(data))
    return opened


def refuse_cells(shape: Sequence[int]) -> None:
    """Stop before a dense array past the limit is allocated."""
    if math.prod(map(int, shape)) > MAX_CELLS:
        raise InputError(
            f"It declares a dense array of {' × '.join(f'{size:,}' for size in shape)} cells, more "
            f"than the limit of {MAX_CELLS:,}. Save it as a sparse matrix or an edge list."
        )


def utf8(data: bytes, options: Options) -> bytes:
    """Return text in UTF-8, without a byte-order mark."""
    encoding = options.encoding or _marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"It cannot be read as {encoding} ({error}). Name the right {flag('encoding')}."
            ) from None
    elif not data.isascii() and b"\0" not in data:
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _western(data, error.start, options)
    if b"\0" in data:
        raise InputError(
            f"line {_line(data, data.index(0))}: there is a NUL byte, so this is not text, or it "
            f"is damaged. Save it again as CSV, or name its {flag('format')} or --encoding."
        )
    return data.removeprefix(codecs.BOM_UTF8)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(data[:200]) / 4:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _western(data: bytes, at: int, options: Options) -> bytes:
    # Western words have few accents in a row. Other scripts are runs of high bytes.
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data)
    if foreign or not data.decode(errors="ignore").isascii():
        raise InputError(
            f"line {_line(data, at)}: byte 0x{data[at]:02x} is not UTF-8, and the encoding is "
            f"unclear. Save the file as UTF-8, or name its {flag('encoding')}, such as cp1251."
        )
    options.notes.append("Assumed Windows-1252, as it is not UTF-8. --encoding changes that.")
    return data.decode("cp1252").encode()


def _line(data: bytes, at: int) -> int:
    return 1 + max(data.count(b"\n", 0, at), data.count(b"\r", 0, at))


def _unpack(data: bytes, name: str) -> tuple[bytes, str]:
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
    for signature, module in openers.items():
        if data.startswith(signature):
            with parsing("a compressed file"), module.open(io.BytesIO(data)) as stream:
                return _drain(stream, allowance(data)), re.sub(r"\.(gz|bz2|xz)$", "", name)
    if data.startswith(b"PK\x03\x04") and Path(name).suffix not in (*_SUFFIXES, ".ods"):
        with parsing("a zip archive"):
            opened = archive(data)
            members = [m for m in opened.namelist() if not re.search(r"/$|^__MACOSX", m)]
            if "[Content_Types].xml" in members:
                return data, name + ".xlsx"
            if all(member.endswith(".npy") for member in members):
                return data, name + ".npz"
            if len(members) != 1:
                raise InputError(f"The archive holds {listed(members)}. Unpack the one to read.")
            return opened.read(members[0]), members[0].lower()
    return data, name


def _drain(stream: Any, limit: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 24):
        if content.tell() + len(chunk) > limit:
            raise too_large(limit)
        content.write(chunk)
    return content.getvalue()


def allowance(data: bytes) -> int:
    """Return how many bytes a compressed file may unpack to."""
    return min(MAX_BYTES, max(ALWAYS_UNPACKED, MAX_EXPANSION * len(data)))


def too_large(limit: int) -> InputError:
    """Return the error for a file that unpacks past its allowance."""
    return InputError(
        f"It unpacks to more than {limit >> 20:,} MiB, the limit for a file of its size. If "
        "that is right, save it without compression."
    )


def _refuse_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"Its {size / 2**30:,.1f} GiB are more than the limit of {MAX_BYTES >> 30} GiB. Load "
            "the edges in Python and pass them to Network.from_edges."
        )


def _recognise(data: bytes, name: str) -> str:
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            return kind
    start = data[: 1 << 16].decode(_marked_encoding(data) or "utf-8-sig", "ignore")
    if start.startswith("version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the data. Fetch it with git lfs pull.")
    if re.match(r"(?i)\s*<(!doctype html|html)", start):
        raise InputError("It is a web page, not a network. Download the raw file.")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("It is a pickle, which could run code. Save it as CSV or GraphML.")
    for kind, opening in _OPENINGS.items():
        if re.search(opening, start.replace("\r", "\n")):
            return kind
    if Path(name).suffix[1:] in _OTHERS.split():
        raise InputError(
            f"{Path(name).suffix} files are not read. Save it as CSV or GraphML, or pass --format "
            "text if it is a plain table."
        )
    kind = _SUFFIXES.get(Path(name).suffix, "text")
    # MATLAB's `save -ascii` and FSL write plain text under the name .mat.
    if kind == "mat" and re.fullmatch(r"[-+.,\deE\s]+", start):
        return "text"
    if kind == "text" and re.match(r'\s*(<\?xml|\{\s*"|\[\s*[\[{])', start):
        raise InputError("This kind of XML or JSON is not read. Save it as CSV, GraphML or GEXF.")
    return kind
