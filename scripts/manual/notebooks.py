"""A notebook is shown as a page of its cells, with a link to download it. The tests run it; the site does not."""

import json

from sphinx.application import Sphinx


def as_markdown(app: Sphinx, page: str, source: list[str]) -> None:
    path = app.env.doc2path(page)
    if path.suffix != ".ipynb":
        return
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(source[0])["cells"]]
    whole = "\n\n".join(text if kind == "markdown" else f"```python\n{text}\n```" for kind, text in cells)
    title, _, rest = whole.partition("\n")
    source[0] = f"{title}\n\nDownload {{download}}`{path.name}` and run it to see the pictures.\n{rest}"


def setup(app: Sphinx) -> None:
    app.connect("source-read", as_markdown)
