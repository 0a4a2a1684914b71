"""Many files, one for each subject, as the layers of one network."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._data.network import Network, sharing_ends
from jwsbm._data.unobserved import unobserved
from jwsbm.errors import InputError
from jwsbm.io.assemble import LABELLED
from jwsbm.io.options import listed, quoted
from jwsbm.io.recognise import SUFFIXES
from jwsbm.io.tables.layout import is_count

_PACKED = re.compile(r"\.(gz|bz2|xz|zip)$", re.IGNORECASE)
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".1d", ".edges", ".edgelist", ".net")
_DATA = {*SUFFIXES, *_TEXT}
# What BIDS and common habit keep beside the data.
_BESIDE = re.compile(
    r"(participants|subjects|.*_sessions|.*_scans)\.(tsv|csv|txt|xlsx?|json)"
    r"|(readme|changes|licen[cs]e|dataset_description)(\.\w+)?",
    re.IGNORECASE,
)
_OF_MATRICES = re.compile(r"sub-.*_(relmat|conmat|connectivity)\.(tsv|csv)")


def is_many(path: str | os.PathLike[str]) -> bool:
    """Return whether a path is a folder, or a pattern that is no file's own name."""
    text = os.path.expanduser(path)
    return os.path.isdir(text) or (glob.escape(text) != text and not os.path.lexists(text))


def files_of(
    paths: Sequence[str | os.PathLike[str]], others: Iterable[str] = ()
) -> tuple[list[Path], list[str]]:
    """Return the files that paths, folders and patterns stand for, and notes on those passed over.

    `others` are files known not to be networks.
    """
    if len(paths) == 1 and not is_many(paths[0]):
        return [Path(paths[0])], []
    found: list[Path] = []
    for path in map(os.path.expanduser, paths):
        if os.path.isdir(path):
            found += _below(path)
        else:
            matches = glob.glob(path, recursive=True) if is_many(path) else [path]
            found += [Path(match) for match in matches if not os.path.isdir(match)]
    known = {os.path.realpath(os.path.expanduser(other)) for other in others}
    found = [one for one in dict.fromkeys(found) if os.path.realpath(one) not in known]
    found = [one for one in found if not _BESIDE.fullmatch(_plain(one).name)]
    # JSON beside files of another kind describes them.
    found = [one for one in found if one.suffix != ".json"] or found
    # Beside each subject's matrices, a pipeline such as XCP-D keeps series, coverage and the like.
    matrices = [one for one in found if _OF_MATRICES.fullmatch(_plain(one).name)]
    notes: list[str] = []
    if 0 < len(matrices) < len(found) and not all(os.path.isfile(path) for path in paths):
        notes.append(f"Of {len(found):,} files, only BIDS's {len(matrices):,} matrices were read.")
        found = matrices
    usable = _DATA | dict(Counter(map(_suffix, found)).most_common(1)).keys()
    kept = sorted((one for one in found if _suffix(one) in usable), key=_in_natural_order)
    if not kept:
        raise InputError(
            "It holds or matches no file of a network. Give the path of one, or of their folder."
        )
    passed = [one.name for one in found if _suffix(one) not in usable]
    return kept, notes + [Guess(f"Passed over {listed(passed, 5)}, for the file type.")] * bool(
        passed
    )


def joined(files: Sequence[Path], read: Callable[[Path], Network], notes: list[str]) -> Network:
    """Read each file as a layer that is named after it."""
    if len(files) == 1:
        network = read(files[0])
        return replace(network, notes=(*notes, *network.notes))
    notes = [f"Read {len(files):,} files as layers, named after them.", *notes]
    return stacked(zip(_names(files), map(read, files), strict=True), notes)


def stacked(named: Iterable[tuple[str, Network]], notes: Sequence[str] = ()) -> Network:
    """Join subjects' networks as layers, having checked that they are alike."""
    parts: dict[str, Network] = {}
    before = None
    for name, part in named:
        if len(part.layers) > 1:
            raise InputError(
                f"{quoted(name)} holds {len(part.layers):,} matrices. Give one stack of all the "
                "subjects, or one matrix for each."
            )
        before = parts[name] = sharing_ends(part, before)
    notes = [*notes, *_compared(parts)]
    network = Network.from_layers(parts)
    if lacking := [name for name, part in parts.items() if part.n < network.n]:
        network, note = _with_absent(network, parts)
        notes.append(type(note)(f"Some vertices are not in {listed(lacking)}. {note}"))
    return replace(network, notes=(*notes, *network.notes))


def _with_absent(network: Network, parts: dict[str, Network]) -> tuple[Network, str]:
    """Make missing the pairs of the vertices that a matrix lacks; a list just has no edge."""
    if not any(LABELLED in part.notes for part in parts.values()):
        return network, "There they have no edge."
    vertices, layers = list(zip(network.sides.tolist(), network.names, strict=True)), []
    for layer, part in zip(network.layers, parts.values(), strict=True):
        own = set(zip(part.sides.tolist(), part.names, strict=True))
        absent = np.array([vertex not in own and LABELLED in part.notes for vertex in vertices])
        layers.append(unobserved(network, layer, absent) if absent.any() else layer)
    note = Guess("The others were matched by label, and the pairs of those are missing.")
    return replace(network, layers=tuple(layers)), note


def _below(folder: str) -> list[Path]:
    """Return a folder's files, but not hidden ones, nor our own results."""
    found = []
    for root, folders, names in os.walk(folder):
        folders[:] = [
            one for one in folders if one[0] != "." and not Path(root, one, "fit.npz").exists()
        ]
        found += [Path(root, name) for name in names if not name.startswith((".", "~$"))]
    return found


def _plain(file: Path) -> Path:
    return file.with_name(_PACKED.sub("", file.name) or file.name)


def _suffix(file: Path) -> str:
    return _plain(file).suffix.lower()


def _in_natural_order(file: Path) -> list[Any]:
    pieces = re.split(r"([0-9]+)", file.as_posix())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def _names(files: Sequence[Path]) -> list[str]:
    """Return the files' names without their types, and with their folders if that is needed."""
    bare = [Path(os.path.abspath(_plain(file))).with_suffix("") for file in files]
    root = os.path.commonpath([one.parent for one in bare])
    names = [one.name for one in bare]
    if len(set(names)) < len(names):
        names = [one.relative_to(root).as_posix() for one in bare]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(
                f"{count} files are named {quoted(name)}. Pick one type with a pattern such as "
                f"'FOLDER/*{files[0].suffix}'."
            )
    return names


def _is_numbered(part: Network) -> bool:
    """Whether a matrix's vertices are only counted, so that one left out would shift the rest."""
    return part.names == list(range(part.n)) or (LABELLED in part.notes and is_count(part.names))


def _refuse_other_labels(parts: dict[str, Network]) -> None:
    """Refuse a matrix that lacks a usual label and has one of its own, which is likely the same."""
    seen = Counter(vertex for part in parts.values() for vertex in set(part.names))
    usual = {vertex for vertex, count in seen.items() if 2 * count > len(parts)}
    for name, part in parts.items():
        own = {vertex for vertex in part.names if seen[vertex] == 1}
        is_matrix = LABELLED in part.notes or _is_numbered(part)
        if own and is_matrix and (usual - set(part.names) or 2 * len(own) > part.n):
            raise InputError(
                f"Not on the others' vertices: {quoted(name)}, as {quoted(min(own, key=str))} "
                "shows. Label the regions alike for every subject."
            )


def _compared(parts: dict[str, Network]) -> list[str]:
    """Refuse layers that differ from most in size, vertices or kind, and note another order."""

    def odd(trait: Callable[[Network], Hashable]) -> tuple[Network, list[str]]:
        traits = {name: trait(part) for name, part in parts.items()}
        ((usual, _),) = Counter(traits.values()).most_common(1)
        example = next(parts[name] for name, own in traits.items() if own == usual)
        return example, [name for name, own in traits.items() if own != usual]

    usual, names = odd(lambda part: (part.n, part.rows))
    if names and any(_is_numbered(part) for part in parts.values()):
        raise InputError(
            f"Not of the others' size, {usual.n:,} vertices: {listed(names)} "
            f"({parts[names[0]].n:,}). Give every subject the same regions, with NaN for any that "
            "were not measured, or label the regions."
        )
    _refuse_other_labels(parts)
    usual, names = odd(lambda part: part.directed)
    if names:
        raise InputError(
            f"{'Symmetric' if usual.directed else 'Not symmetric'}, unlike the others: "
            f"{listed(names)}. Correct them, or pass --directed or --symmetrise."
        )
    usual, names = odd(lambda part: part.weight is None)
    if names:
        raise InputError(
            f"{'Weighted' if usual.weight is None else 'Empty or without weights'}, unlike the "
            f"others: {listed(names)}. Correct them, leave them out, or pass --unweighted."
        )
    usual, names = odd(lambda part: tuple(part.names))
    # An edge list has its vertices in no order.
    names = [x for x in names if LABELLED in parts[x].notes and {*parts[x].names} == {*usual.names}]
    note = f"In another order than the others, and matched by the vertices' names: {listed(names)}."
    return [Guess(note)] * bool(names)
