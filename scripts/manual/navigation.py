"""The README is the front page, and the headings and lists of docs/index.md are the sidebar."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

INDEX = "docs/index.md"
ENTRY = re.compile(r"^(?:- |\| )\[(.+?)\]\((.+?)\)", re.MULTILINE)  # a link that opens an item or a row


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    source[0] += _tree("", [f"Contents <{INDEX}>"])
    for section in re.split(r"(?m)^## ", Path(app.srcdir, INDEX).read_text(encoding="utf-8"))[1:]:
        entries = [f"{title} <docs/{path}>" for title, path in ENTRY.findall(section)]
        source[0] += _tree(section.partition("\n")[0], entries)


def _tree(caption: str, entries: list[str]) -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", copy_front_page)
