"""What GraphML and GEXF share.

They and GML are parsed here, as networkx refuses files that other programs write every day: mixed
directions, repeated edges and repeated labels.
"""

from typing import Any

from jwsbm.errors import InputError
from jwsbm.io import files
from jwsbm.io.options import Options

NUMBERS = ("int", "integer", "long", "short", "byte", "float", "double", "bigdecimal", "biginteger")


def document(data: bytes, kind: str, options: Options) -> Any:
    """Return the root element, with no namespace on any tag."""
    from defusedxml import DefusedXmlException, ElementTree

    text = data if options.encoding is None else files.utf8(data, options).decode()
    with files.parsing(kind):
        try:
            root = ElementTree.fromstring(text.lstrip() if text[:1].isspace() else text)
        except DefusedXmlException:
            raise InputError(
                "It declares XML entities, which are never expanded. Remove its DOCTYPE."
            ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    options.notes.append(f"Read as {kind}.")
    return root
