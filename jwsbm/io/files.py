"""A file's bytes: unpacked and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import limits
from jwsbm.io.options import Options, flag, listed
from jwsbm.io.recognise import SUFFIXES, recognise

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ZIP = b"PK\x03\x04"
_EMPTY = "The file is empty. Save or download it again."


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
        limits.check_file(file.stat().st_size)
        with file.open("rb") as stream:
            data = stream.read() if file.is_file() else _drain(stream, limits.check_file)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a file that you can read.") from None
    data, name, kind = _unpack(data, file.name.lower())
    if not data or data.isspace():
        raise InputError(_EMPTY)
    return data, options.format or kind or recognise(data, name, _marked_encoding(data))


def plain_format(start: bytes, name: str) -> str | None:
    """Return the format of a file that starts so, or None if it is packed or in wide characters."""
    if not start or start.isspace():
        raise InputError(_EMPTY)
    if start.startswith((*_OPENERS, _ZIP)) or _marked_encoding(start):
        return None
    return recognise(start, name.lower(), None)


def archive(data: bytes, arrays: bool = False) -> zipfile.ZipFile:
    """Open a zip archive whose members are within the limits."""
    opened = zipfile.ZipFile(io.BytesIO(data))
    limits.check_unpacked(sum(member.file_size for member in opened.infolist()), len(data), arrays)
    return opened


def member(opened: zipfile.ZipFile, name: str) -> bytes:
    """Return a member's content. It is read in pieces, as its stated size may be false."""
    with opened.open(name) as stream:
        return _drain(stream, limits.check_file)


def lines(data: bytes, options: Options) -> Iterator[tuple[int, str]]:
    """Yield the lines of text that are not blank, without padding and with their numbers."""
    text = io.TextIOWrapper(io.BytesIO(utf8(data, options)), "utf-8")
    return ((number, line) for number, line in enumerate(map(str.strip, text), 1) if line)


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
    options.guess("Assumed Windows-1252, as it is not UTF-8. --encoding changes that.")
    return data.decode("cp1252").encode()


def _line(data: bytes, at: int) -> int:
    return 1 + max(data.count(b"\n", 0, at), data.count(b"\r", 0, at))


def _unpack(data: bytes, name: str) -> tuple[bytes, str, str | None]:
    """Return the content, its name, and its format if the members of an archive show it."""
    for signature, module in _OPENERS.items():
        if data.startswith(signature):
            return _decompressed(data, module), re.sub(r"\.(gz|bz2|xz)$", "", name), None
    if data.startswith(_ZIP) and Path(name).suffix not in (*SUFFIXES, ".ods"):
        with parsing("a zip archive"):
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
            members = [one for one in names if not re.search(r"/$|^__MACOSX", one)]
            if "[Content_Types].xml" in members:
                return data, name, "excel"
            if all(one.endswith(".npy") for one in members):
                return data, name, "npz"
            if {"edges.csv", "nodes.csv"} <= {Path(one).name for one in members}:
                return data, name, "netzschleuder"
            if len(members) != 1:
                raise InputError(f"The archive holds {listed(members)}. Unpack the one to read.")
            return member(archive(data), members[0]), members[0].lower(), None
    return data, name, None


def _decompressed(data: bytes, module: Any) -> bytes:
    packed = io.BytesIO(data)
    with parsing("a compressed file"), module.open(packed) as stream:
        # Judged by the bytes used so far, so that padding at the end buys nothing.
        return _drain(stream, lambda size: limits.check_unpacked(size, packed.tell()))


def _drain(stream: Any, check: Callable[[int], None]) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        check(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()
