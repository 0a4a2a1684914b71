"""The page that every report shares, with its style and scripts inside it."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

from jwsbm.report.markup import bullets, text


def document(
    headline: str, lead: Sequence[str], sections: Mapping[str, str], scripts: Sequence[str]
) -> str:
    """Return a whole page. `sections` hold markup, and `scripts` are files beside this one."""
    template, style, *texts = (
        Path(__file__).parent.joinpath(name).read_text("utf-8")
        for name in ("page.html", "page.css", "page.js", *scripts)
    )
    script = "\n".join(texts)
    return Template(template).substitute(
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        headline=text(headline),
        finding=bullets(lead),
        contents="".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections),
        sections="\n".join(
            f'<section id="{title.lower()}"><h2>{title}</h2>\n{body}</section>'
            for title, body in sections.items()
        ),
    )
