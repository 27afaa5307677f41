"""A notebook is shown as a page of its cells, with a link to download it. The tests run it; the site does not."""

import json

from sphinx.application import Sphinx


def as_markdown(app: Sphinx, page: str, source: list[str]) -> None:
    path = app.env.doc2path(page)
    if path.suffix != ".ipynb":
        return
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(source[0])["cells"]]
    first, *rest = [text if kind == "markdown" else f"```python\n{text}\n```" for kind, text in cells]
    source[0] = "\n\n".join([first, f"Download {{download}}`{path.name}` to run it.", *rest])


def setup(app: Sphinx) -> None:
    app.connect("source-read", as_markdown)
