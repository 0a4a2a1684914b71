"""A file's format, from its content and then its name."""

import re
from pathlib import Path

from jwsbm.errors import InputError

SUFFIXES = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), "excel"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".h5", ".hdf5", ".h5ad"), "hdf5"),
    **dict.fromkeys((".json", ".cyjs"), "json"),
    **{f".{name}": name for name in ("mtx", "mat", "npy", "npz", "graphml", "gexf", "gml")},
    **{f".{name}": name for name in ("dl", "sif", "lgl")},
}
# Some of these would pass for an edge list, and be misread.
_OTHERS = "adjlist dot gdf gr graph gv metis ods rda rdata rds tgf vna"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"MATLAB 5.0": "mat",
    b"MATLAB 7.3": "mat",
    b"\x89HDF": "hdf5",
    b"\xd0\xcf\x11\xe0": "excel",
}
_SECTIONS = "vertices|edges|arcs|links|bipartite|intra|multilayer"
_OPENINGS = {
    "mtx": r"(?i)\A\s*%+ ?MatrixMarket",
    "graphml": r"(?s)\A\s*(?=<).*<(\w+:)?graphml[\s>]",
    "gexf": r"(?s)\A\s*(?=<).*<(\w+:)?gexf[\s>]",
    "json": r'\A\s*(\{\s*"|\[\s*[\[{])',
    "pajek": rf"(?im)^[ \t]*\*({_SECTIONS})([ \t]+\d|[ \t]*$)",
    "gml": r"(?m)(^[ \t]*|\"[ \t]+)graph\s*\[",
    "dl": r"(?i)\A\s*dl[\s,]+(n[rcm]?[ \t]*[= ][ \t]*\d|format\b|(row |col\w* )?labels\b)",
}


def recognise(data: bytes, name: str, encoding: str | None) -> str:
    """Return the format of unpacked content, or refuse what is known not to be read."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            return kind
    start = data[: 1 << 16].decode(encoding or "utf-8-sig", "ignore").replace("\r", "\n")
    if start.startswith("version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the data. Fetch it with git lfs pull.")
    if re.match(r"(?i)\s*<(!doctype html|html)", start):
        raise InputError("It is a web page, not a network. Download the raw file.")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("It is a pickle, which could run code. Save it as CSV or GraphML.")
    for kind, opening in _OPENINGS.items():
        if re.search(opening, start):
            return kind
    suffix = Path(name).suffix
    if suffix[1:] in _OTHERS.split():
        raise InputError(
            f"{suffix} files are not read. Save it as CSV or GraphML, or pass --format text if it "
            "is a plain table."
        )
    kind = SUFFIXES.get(suffix, "text")
    # MATLAB's `save -ascii` and FSL write plain text under the name .mat.
    if kind == "mat" and re.fullmatch(r"[-+.,\deE\s]+", start):
        return "text"
    if kind == "text" and re.match(r"\s*<\?xml", start):
        raise InputError("This kind of XML is not read. Save it as CSV, GraphML or GEXF.")
    if kind == "text" and _resembles_lgl(start):
        raise InputError(
            "Its lines with # may name each edge's source, as in LGL, or be comments. Say which "
            "with --format lgl or --format text (format=)."
        )
    return kind


def _resembles_lgl(start: str) -> bool:
    """Whether `# name` lines head lists of other vertices, some of which head lists themselves."""
    lines = [words for line in start.split("\n") if (words := line.split())]
    if not lines or lines[0][0] != "#" or any(len(words) > 2 or "," in words[0] for words in lines):
        return False
    heads, others, head = set(), set(), ""
    for words in lines:
        if words[0] == "#":
            heads.add(head := words[-1])
        elif words[0] != head:
            others.add(words[0])
    return len(heads) > 1 and bool(heads & others)
