"""One edge list read by several hosts, each of which reads only its part.

Every host takes the file's first rows as well, so that all of them see the same titles and layout.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jwsbm._data.hosts import Hosts
from jwsbm._data.layer import Guess, key_pairs, pair_keys
from jwsbm._data.part import Part
from jwsbm.errors import InputError
from jwsbm.io import files, guesses, limits
from jwsbm.io.assemble import Listing, from_listing
from jwsbm.io.options import Options, checked, quoted
from jwsbm.io.read import load_table, refuse_unfit, release_cells
from jwsbm.io.tables.edges import edge_listing
from jwsbm.io.tables.layout import find_layout
from jwsbm.io.tables.table import SAMPLE, Table

_HEAD_LINES = 2 * SAMPLE  # lines that are not comments: more than the layout is judged by
_WHOLE = "or read it whole with jwsbm.read"


def read_part(path: str | os.PathLike[str], directed: bool | None = None, **options: Any) -> Part:
    """Read this host's part of an edge list, for a fit that the hosts share.

    Call it in every process of `jax.distributed`, with the same file and options, and pass what
    it returns to `jwsbm.fit` in every one. Without `jax.distributed`, the one part is the whole.

    Args:
        path: Parquet, or delimited text that is not compressed. It has one layer, and any weights
            are numbers.
        directed, options: As for `jwsbm.read`. Weights with a comma need `decimal`.

    Raises:
        InputError: On every host, if any of them finds a fault.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.csv")
    ...     _ = path.write_text("from,to,weight\\nBern,Basel,2.5\\nBasel,Bern,4\\n")
    ...     read_part(path)
    <Network: 2 vertices, 2 edges, directed, read in parts>
    """
    import jax

    hosts = Hosts(jax.process_index(), jax.process_count())
    with hosts.together(), files.blamed(path):
        own = checked(directed=directed, **options)
        own.refuse(
            ("layer", "window", "series", "triangle", "keep", "drop"),
            "a network that is read in parts",
        )
        listing = _listing(Path(path).expanduser(), own, hosts)
        release_cells()
        listing = _by_pair(listing, hosts)
        share = from_listing(listing, own, hosts)
        (layer,), m = share.layers, hosts.total(share.m)
        missing = np.sort(hosts.joined(pair_keys(*layer.missing, share.n)))
    share = replace(share, layers=(replace(layer, missing=key_pairs(missing, share.n)),))
    return Part(guesses.announced(share, os.fspath(path)), m, hosts)


def _listing(path: Path, options: Options, hosts: Hosts) -> Listing:
    try:
        with path.open("rb") as stream:
            size = stream.seek(0, os.SEEK_END)
            _require_agreement(size, hosts, "has different sizes. Give each the same file.")
            table, lent, skipped = _table(stream, path, size, options, hosts)
    except OSError as error:
        reason = error.strerror or "It is not a plain file"
        raise InputError(f"{reason}. Give the path of a file that every host can read.") from None
    with _renumbered(lent, skipped):
        elsewhere = hosts.total(table.height - table.lent) - table.height
        table = replace(table, elsewhere=elsewhere)
        if (options.layout or find_layout(table, options)) != "edges":
            raise InputError(f"It is a matrix. Save it as an edge list, {_WHOLE}.")
        listing = edge_listing(table, options, hosts)
    for column in (column for column in listing.weights if column.categories is not None):
        raise InputError(f"{quoted(column.name)} holds text. Give numbers as weights, {_WHOLE}.")
    found = [column.name for column in listing.weights], isinstance(listing.directed, np.ndarray)
    _require_agreement(
        [[note for note in options.notes if not isinstance(note, Guess)], *found],
        hosts,
        "seems to have different columns. Name them with source=, target= and weight=.",
    )
    notes = hosts.each(json.dumps([[note, isinstance(note, Guess)] for note in options.notes]))
    every = (note for own in notes for note in json.loads(own.item()))
    options.notes[:] = dict.fromkeys(Guess(note) if guess else note for note, guess in every)
    return listing


def _table(
    stream: BinaryIO, path: Path, size: int, options: Options, hosts: Hosts
) -> tuple[Table, int, int]:
    """Return the first rows and this host's, with the lines in the first and between the two."""
    stream.seek(0)
    kind = options.format or files.plain_format(stream.read(1 << 16), path.name)
    if kind == "parquet":
        from jwsbm.io.formats.parquet import parquet_part

        refuse_unfit(kind, options)
        return parquet_part(stream, size, options, hosts)
    if kind != "text":
        raise InputError(
            f"Only Parquet and plain text can be cut into parts. Save it as one of them, {_WHOLE}."
        )
    head, own = _lines(stream, size, hosts)
    skipped, lent = hosts.before(own.count(b"\n")), head.count(b"\n")
    if hosts.count > 1 and hosts.any(own.count(b'"') % 2):
        raise InputError(
            f"A quoted cell spans two parts, or is not closed. Keep each row on one line, {_WHOLE}."
        )
    own = head + own
    if options.encoding is None and not own.isascii():
        options = replace(options, encoding="utf-8")
    with _renumbered(lent, skipped):
        table = load_table(own, kind, options)
        common = load_table(head, kind, replace(options, notes=[])).height if hosts.index else 0
    return replace(table, lent=common), lent, skipped


def _lines(stream: BinaryIO, size: int, hosts: Hosts) -> tuple[bytes, bytes]:
    """Return a text's first lines, and those of the rest that start in this host's share of it."""
    stream.seek(0)
    head, plain = [], 0
    while plain < _HEAD_LINES and (line := stream.readline()):
        head.append(line)
        plain += not (line.isspace() or line.startswith((b"#", b"%")))
    first, share = stream.tell(), hosts.share(size - stream.tell())

    def line_from(at: int) -> int:
        return stream.seek(first + at - 1) + len(stream.readline())

    stop, start = line_from(share.stop), line_from(share.start)
    limits.check_file(stop - start)
    return b"".join(head), stream.read(stop - start)


@contextmanager
def _renumbered(lent: int, skipped: int) -> Iterator[None]:
    """Make an error name its place in the file, and not in the part."""

    def moved(found: re.Match[str]) -> str:
        return f"{found[1]} {int(found[2]) + skipped * (int(found[2]) > lent)}"

    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"^(line|row) (\d+)", moved, str(error))) from None


def _require_agreement(found: Any, hosts: Hosts, fault: str) -> None:
    if len({own.item() for own in hosts.each(json.dumps(found))}) > 1:
        raise InputError(f"On different hosts it {fault}")


def _by_pair(listing: Listing, hosts: Hosts) -> Listing:
    """Bring all the rows of a pair to one host, which can then see its repeats and its reverse."""
    arrows = [listing.directed] if isinstance(listing.directed, np.ndarray) else []
    columns = [listing.source, listing.target, *arrows, *(one.values for one in listing.weights)]
    source, target, *rest = hosts.dealt(columns, (listing.source + listing.target) % hosts.count)
    return replace(
        listing,
        source=source,
        target=target,
        directed=rest.pop(0) if arrows else listing.directed,
        weights=tuple(replace(a, values=b) for a, b in zip(listing.weights, rest, strict=True)),
    )
