"""A link to one of the repository's text files or folders leads to a page that shows it."""

import os
from collections.abc import Iterator
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

LANGUAGES = {".py": "python", ".pyx": "cython", ".pxd": "cython", ".h": "c", ".sh": "bash", ".sbatch": "bash"}
LANGUAGES |= {".toml": "toml", ".cff": "yaml"}

linked: set[Path] = set()  # `make docs` reads every page afresh, in one process


def redirect_links(app: Sphinx, doctree: nodes.document) -> None:
    """MyST would offer a file for download, and refuse a folder."""
    page, root = app.env.docname, Path(app.srcdir)
    for link in [*doctree.findall(addnodes.download_reference), *doctree.findall(addnodes.pending_xref)]:
        if link["reftype"] != "myst" or link.get("refdomain"):
            continue
        target = Path(os.path.normpath(root / page / ".." / link["reftarget"]))
        if root in target.parents and (target.is_dir() or (target.is_file() and b"\0" not in target.read_bytes())):
            linked.add(target)
            address = relative_uri(page, f"{target.relative_to(root).as_posix()}.html")
            link.replace_self(nodes.reference("", "", *link[0].children, refuri=address, internal=True))


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for path in sorted(linked):
        name = path.relative_to(app.srcdir).as_posix()
        if path.is_dir():
            body = f"<ul>{''.join(_entry(each) for each in sorted(path.iterdir()) if _is_source(each))}</ul>"
        else:
            language = LANGUAGES.get(path.suffix, "none")
            body = app.builder.highlighter.highlight_block(path.read_text(encoding="utf-8"), language, force=True)
        yield name, {"title": escape(name), "body": f"<h1>{escape(name)}</h1>{body}"}, "page.html"


def _is_source(path: Path) -> bool:
    return not (path.name.startswith(".") or path.name == "__pycache__" or path.suffix == ".so")


def _entry(path: Path) -> str:
    label = f"<code>{escape(path.name)}{'/' * path.is_dir()}</code>"
    address = escape(f"{path.parent.name}/{path.name}.html")
    return f'<li><a href="{address}">{label}</a></li>' if path in linked else f"<li>{label}</li>"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", redirect_links, priority=400)  # before Sphinx collects the downloads
    app.connect("html-collect-pages", pages)
