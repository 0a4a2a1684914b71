"""Pieces of a page. Each escapes the text that it is given."""

import base64
import json
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from jwsbm._results.summary import printable
from jwsbm.plot import svg
from jwsbm.plot.scene import Scene


class Link(NamedTuple):
    """Words that lead to a place in the page, or that are that place."""

    words: str
    place: str
    is_target: bool = False


def text(words: Any) -> str:
    """Return words that a browser shows as they are."""
    return escape(printable(str(words)))


def element(tag: str, words: Any) -> str:
    """Return an element that holds only words, or a link."""
    if isinstance(words, Link) and words.is_target:
        return f'<{tag} id="{text(words.place)}">{text(words.words)}</{tag}>'
    if isinstance(words, Link):
        return f'<{tag}><a href="#{text(words.place)}">{text(words.words)}</a></{tag}>'
    return f"<{tag}>{text(words)}</{tag}>"


def bullets(lines: Iterable[str]) -> str:
    """Return a list."""
    return "<ul>" + "".join(element("li", line) for line in lines) + "</ul>"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table that scrolls if it is too wide."""
    head = "".join(element("th", cell) for cell in header)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>\n" for row in rows)
    return (
        f'<div class="scroll"><table aria-label="{text(title)}">{element("caption", title)}'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def figure(scene: Scene, caption: str, hidden: bool = False) -> str:
    """Return a plot with its caption."""
    plot = f'<div class="plot">{svg.draw(scene)}</div>'
    return f"<figure{' hidden' * hidden}>{plot}{element('figcaption', caption)}</figure>\n"


def folded(title: str, body: str) -> str:
    """Return markup that shows when its title is clicked."""
    return f"<details>{element('summary', title)}{body}</details>"


def packed(name: str, data: Any) -> str:
    """Return data for the page's script, as compressed JSON in base 64, which holds no markup."""
    written = json.dumps(data, separators=(",", ":"), allow_nan=False).encode()
    body = base64.b64encode(zlib.compress(written, 4)).decode()
    return f'<script id="{name}" type="application/octet-stream">{body}</script>'
